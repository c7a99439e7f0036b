package node

import (
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
)

// hoard is a kind that counts its messages, and keeps the last.
var hoard = agentrt.Kinds{"hoard": func(step *agentrt.Step, msg agentrt.Message) error {
	count := append(step.Get("count"), '.')
	step.Put("count", count)
	step.Put("last", msg.Body)
	step.Reply([]byte(strconv.Itoa(len(count))))
	return nil
}}

func startOn(t *testing.T, disk vfs.FS) *Node {
	t.Helper()
	check(t, disk.MkdirAll("/store", 0o700))
	n, err := launch(t.Context(), Config{Dir: "/", Kinds: hoard}, func(string) (*store.Store, error) { return store.OpenOn(disk, "/store") })
	check(t, err)
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func TestAFailingDiskStopsThePeerAndYieldsNoFalseReceipt(t *testing.T) {
	t.Parallel()
	inOwnProcess(t, func() {
		// Only Pebble's background work writes the last two.
		for file, cause := range map[string]syscall.Errno{".log": syscall.ENOSPC, ".sst": syscall.ENOSPC, "MANIFEST": syscall.EIO} {
			var broken atomic.Bool
			memory := vfs.NewCrashableMem()
			n := startOn(t, errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if broken.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite && strings.Contains(op.Path, file) {
					return cause
				}
				return nil
			})))
			wantReply(t, n, "x", "", "1", WithKind("hoard"))
			broken.Store(true)

			var err error
			receipts, body := 1, make([]byte, 1<<20)
			for ; receipts < 200; receipts++ {
				if _, err = n.Call(t.Context(), "x", body); err != nil {
					break
				}
			}
			if !errors.Is(err, fault.OutcomeUnknown) && !errors.Is(err, fault.Unavailable) || !strings.Contains(err.Error(), cause.Error()) {
				t.Fatalf("with a failing %s, Call = %v", file, err)
			}
			<-n.Done()
			if err := n.Close(); !errors.Is(err, cause) {
				t.Errorf("with a failing %s, Close = %v", file, err)
			}

			// The message without a receipt may have taken effect, too.
			reply, err := startOn(t, memory.CrashClone(vfs.CrashCloneCfg{})).Call(t.Context(), "x", nil)
			if count, _ := strconv.Atoi(string(reply)); count != receipts+1 && count != receipts+2 {
				t.Errorf("with a failing %s and %d receipts, the next message is number %q, %v", file, receipts, reply, err)
			}
		}
	})
}
