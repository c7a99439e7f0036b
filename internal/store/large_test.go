package store

import (
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wait"
)

func TestAPrefixIsDeletedInItsPlaceAmongTheWrites(t *testing.T) {
	disk := vfs.NewMem()
	s := openOn(t, disk)
	check(t, s.Commit([]engine.Write{set("a", "0"), set("b", "1"), set("b\xff", "2"), set("c", "3")}))
	check(t, s.Commit([]engine.Write{set("b1", "4"), {Key: []byte("b"), Prefix: true}, set("b2", "5")}))
	check(t, s.Close())
	if got, want := scan(t, openOn(t, disk), "", ""), "a=0 b2=5 c=3"; got != want {
		t.Errorf("the store has %q, want %q", got, want)
	}
}

func TestTheStoreIsCongestedBeforeASlowFlushStallsIt(t *testing.T) {
	slow := make(chan struct{})
	release := sync.OnceFunc(func() { close(slow) })
	defer release()
	s := openOn(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if strings.HasSuffix(op.Path, ".sst") {
			<-slow
		}
		return nil
	})))
	check(t, s.Commit([]engine.Write{set("a", "")}))
	_, err := s.db.AsyncFlush()
	check(t, err)
	wait.Poll(t.Context(), time.Millisecond, s.congestion.flushing.Load)
	// A stall would keep a commit for ever.
	value := strings.Repeat("x", 1<<20)
	for i := 0; !s.Congested(); i++ {
		check(t, s.Commit([]engine.Write{set(strconv.Itoa(i), value)}))
	}
	release()
	if !wait.Poll(t.Context(), time.Millisecond, func() bool { return !s.Congested() }) {
		t.Error("it is still congested")
	}
}
