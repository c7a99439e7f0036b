package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
)

// troubledDisk is a volume in memory, which a test can fill or stall.
type troubledDisk struct {
	vfs.FS
	free atomic.Uint64
	// Each operation takes stall, shared.
	stall sync.RWMutex
}

func (d *troubledDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: 1 << 30, AvailBytes: d.free.Load()}, nil
}

// stallUntil returns what ends the stall.
func (d *troubledDisk) stallUntil(t *testing.T) (resume func()) {
	d.stall.Lock()
	resume = sync.OnceFunc(d.stall.Unlock)
	t.Cleanup(resume)
	return resume
}

// clusterWithTroubledDisk has that disk at its first peer.
func clusterWithTroubledDisk(t *testing.T, first string, others ...string) ([]*Node, *troubledDisk) {
	t.Helper()
	disk := &troubledDisk{}
	disk.free.Store(1 << 30)
	disk.FS = errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(errorfs.Op) error {
		disk.stall.RLock()
		defer disk.stall.RUnlock()
		return nil
	}))
	check(t, disk.MkdirAll("/store", 0o700))
	config := Config{Dir: t.TempDir(), Name: first, RetryFor: time.Millisecond}
	n, err := launch(t.Context(), config, func(string) (*store.Store, error) { return store.OpenOn(disk, "/store") })
	check(t, err)
	t.Cleanup(func() {
		_ = n.Close()
		<-n.Done()
	})
	nodes := []*Node{n}
	for _, name := range others {
		nodes = append(nodes, start(t, Config{Name: name, Join: n.Ticket()}))
	}
	awaitSettled(t, nodes...)
	return nodes, disk
}

func awaitPeer(t *testing.T, n *Node, name string, state PeerState, disk DiskState) {
	t.Helper()
	eventually(t, name+" is "+string(state)+" with its disk "+string(disk), func() bool {
		for _, p := range n.Peers() {
			if p.Name == name {
				return p.State == state && p.Disk == disk
			}
		}
		return false
	})
}

func TestAStalledDiskFailsOverAndRejoins(t *testing.T) {
	t.Parallel()
	nodes, disk := clusterWithTroubledDisk(t, "a", "b", "c")
	a, b := nodes[0], nodes[1]
	spawn(t, a, "safe", Spec{Kind: "counter", Protect: Quorum})
	spawn(t, a, "plain", Spec{Kind: "counter"})
	wantReply(t, b, "safe", "1", "1")
	wantReply(t, b, "plain", "1", "1")

	resume := disk.stallUntil(t)
	check(t, b.Send(t.Context(), "plain", []byte("10")))
	patient, cancel := context.WithTimeout(t.Context(), MaxWait)
	defer cancel()
	if reply, err := b.Call(patient, "safe", []byte("10")); string(reply) != "11" {
		t.Fatalf("while its host's disk has stalled, the agent gives %q, %v", reply, err)
	}
	awaitPeer(t, b, "a", Suspect, DiskStalled)
	awaitPeer(t, a, "a", Alive, DiskStalled)
	wantFault(t, a.Ready(t.Context()), fault.Unavailable, "stalled")
	// A read may hold up the loop, and then the error must say why.
	if s, err := a.Stats(); s.Disk != DiskStalled && !errors.Is(err, errStalled) {
		t.Errorf("the stats have the disk %q, %v", s.Disk, err)
	}
	spawn(t, b, "fresh", Spec{Kind: "counter", Protect: Quorum})

	resume()
	awaitPeer(t, b, "a", Alive, "")
	eventually(t, "a is ready", func() bool { return a.Ready(t.Context()) == nil })
	wantReply(t, b, "plain", "100", "111")
	wantReply(t, a, "safe", "100", "111")
}

func TestCloseDoesNotWaitForAStalledDisk(t *testing.T) {
	t.Parallel()
	nodes, disk := clusterWithTroubledDisk(t, "a")
	spawn(t, nodes[0], "x", Spec{Kind: "counter"})
	resume := disk.stallUntil(t)
	wantFault(t, nodes[0].Close(), fault.Unavailable, "stalled")
	resume()
	<-nodes[0].Done()
}

func TestAFullDiskRefusesNewDataUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	nodes, disk := clusterWithTroubledDisk(t, "a", "b")
	a, b, ctx := nodes[0], nodes[1], t.Context()
	for _, name := range []string{"box", "ender"} {
		spawn(t, a, name, Spec{Kind: "mailbox"})
		_, err := b.Call(ctx, name, []byte("1"))
		check(t, err)
	}

	disk.free.Store(10 << 20)
	awaitPeer(t, b, "a", Alive, DiskFull)
	if s := stats(t, a); s.Disk != DiskFull || s.DiskFreeBytes != 10<<20 || s.DiskReserveBytes <= s.DiskFreeBytes {
		t.Errorf("the stats have the disk %q, with %d free and %d in reserve", s.Disk, s.DiskFreeBytes, s.DiskReserveBytes)
	}
	check(t, b.Send(ctx, "box", []byte("2")))
	check(t, b.Send(ctx, "box", []byte("3")))
	_, err := b.Call(ctx, "box", []byte("refused"))
	wantFault(t, err, fault.DiskFull, "peer a")
	wantFault(t, a.Send(ctx, "box", []byte("refused")), fault.DiskFull, "peer a")
	_, err = b.Spawn(ctx, "new", Spec{Kind: "counter", On: "a"})
	wantFault(t, err, fault.DiskFull, "peer a")
	_, err = a.Upload(ctx, []byte("\x00asm\x01\x00\x00\x00"))
	wantFault(t, err, fault.DiskFull, "peer a")
	spawn(t, a, "new", Spec{Kind: "counter"})
	wantHost(t, a, "new", "b")
	_, err = b.Move(ctx, "new", "a")
	wantFault(t, err, fault.MoveRefused, "nearly full")

	mail, _, err := b.Inbox(ctx, "ender", InboxQuery{})
	if err != nil || len(mail) != 1 {
		t.Fatalf("the mailbox has %v, %v", mail, err)
	}
	check(t, b.Trim(ctx, "ender", mail[0].Seq))
	check(t, b.Stop(ctx, "ender"))

	disk.free.Store(1 << 30)
	if got := awaitBodies(t, b, "box", 3); got != "1 2 3" {
		t.Errorf("the mailbox has %v", got)
	}
	awaitPeer(t, b, "a", Alive, "")

	disk.free.Store(10 << 20)
	awaitPeer(t, b, "a", Alive, DiskFull)
	check(t, a.Drain(ctx, DrainOptions{}))
	wantHost(t, b, "box", "b")
}
