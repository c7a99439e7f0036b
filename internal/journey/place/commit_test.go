package place

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// heldDisk is safe for concurrent use. Each commit sends on begun, and then gets its
// result from results.
type heldDisk struct {
	mu sync.Mutex
	disk
	begun   chan struct{}
	results chan error
}

func (d *heldDisk) Get(key []byte) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.disk.Get(key)
}

func (d *heldDisk) Commit(writes []engine.Write) error {
	d.begun <- struct{}{}
	if err := <-d.results; err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.disk.Commit(writes)
}

// awaitQueued waits until the next commit has so many writes.
func (c *committer) awaitQueued(writes int) {
	for queued := false; !queued; runtime.Gosched() {
		c.mu.Lock()
		queued = c.next != nil && len(c.next.writes) == writes
		c.mu.Unlock()
	}
}

func TestStepsThatComeDuringASyncShareTheNext(t *testing.T) {
	const steps = 20
	d := &heldDisk{disk: disk{}, begun: make(chan struct{}), results: make(chan error)}
	v := open(t, Config{Disk: d})
	// together lets the first step begin a commit alone, and the others queue behind it.
	together := func(first, writesEach int, shared error, work func(tx string) error) {
		t.Helper()
		ended := make(chan error, steps)
		for i := first; i < steps; i++ {
			go func() { ended <- work(fmt.Sprint(i)) }()
			if i == first {
				<-d.begun
			}
		}
		others := steps - first - 1
		v.commits.awaitQueued(others * writesEach)
		d.results <- nil
		if err := <-ended; err != nil {
			t.Fatal(err)
		}
		<-d.begun
		if len(ended) > 0 {
			t.Fatal("a step went on before its writes were synced")
		}
		d.results <- shared
		for range others {
			if err := <-ended; !errors.Is(err, shared) {
				t.Fatalf("a step got %v from a commit that gave %v", err, shared)
			}
		}
	}
	together(0, 1, nil, func(tx string) error {
		_, err := v.try(tx, agentrt.Store, "put k"+tx+" v")
		return err
	})
	if undecided := open(t, Config{Disk: d.disk}).Undecided(); undecided != steps {
		t.Fatalf("the disk has %d undecided steps, want %d", undecided, steps)
	}

	settle := func(tx string) error { return v.Settle(t.Context(), tx, true) }
	together(0, 2, errors.New("no room"), settle)
	if v.Keys() != 1 {
		t.Errorf("it counts %d keys after a commit that failed, want 1", v.Keys())
	}
	together(1, 2, nil, settle)
	for _, place := range []visitor{v, open(t, Config{Disk: d.disk})} {
		place.shows("k7", "v")
		if used := place.commits.used(); used != (usage{steps, steps}) || place.Undecided() != 0 {
			t.Errorf("it counts %+v, and has %d undecided steps", used, place.Undecided())
		}
	}
}

func TestASharedCommitIsBounded(t *testing.T) {
	d := disk{}
	c := committer{disk: d}
	var batches []*batch
	for _, key := range strings.Split("abcde", "") {
		writes := []engine.Write{{Key: []byte(key), Value: make([]byte, limit.PlaceCommitBytes/2-1)}}
		if b, first := c.join(writes, usage{Keys: 1}); first {
			batches = append(batches, b)
		}
	}
	if len(batches) != 3 {
		t.Fatalf("five halves of the limit went in %d commits", len(batches))
	}
	for _, i := range []int{1, 2, 0} {
		if err := c.write(batches[i]); err != nil {
			t.Fatal(err)
		}
	}
	if stored := string(d[wire.PlaceUsageKey]); stored != `{"keys":5,"bytes":0}` || len(d) != 6 {
		t.Errorf("the disk has %d records, and the usage %s", len(d), stored)
	}
}
