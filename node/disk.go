package node

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/disks"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// DiskState says what is wrong with a peer's disk.
type DiskState string

// The states of a disk.
const (
	DiskOK DiskState = "ok"
	// DiskFull is nearly full, and takes no new data.
	DiskFull DiskState = "full"
	// DiskStalled finishes nothing. Other peers count this one as suspect.
	DiskStalled DiskState = "stalled"
)

func diskState(disk members.Disk) DiskState {
	switch {
	case disk.Stalled:
		return DiskStalled
	case disk.Full:
		return DiskFull
	default:
		return DiskOK
	}
}

// diskWatch is what the node knows of disks without asking its loop, which a read may hold up.
type diskWatch struct {
	stalled atomic.Bool
	// changed has room for the word that stalled has.
	changed chan struct{}
	// all is the site's, as of its last turn.
	all atomic.Pointer[map[addmemory.Site]members.Disk]
}

func (d *diskWatch) setStalled(stalled bool) {
	d.stalled.Store(stalled)
	select {
	case d.changed <- struct{}{}:
	default:
	}
}

// publish takes the site's map after each turn.
func (d *diskWatch) publish(all map[addmemory.Site]members.Disk) {
	if len(all) > 0 {
		d.all.Store(new(all))
	} else if d.all.Load() != nil {
		d.all.Store(nil)
	}
}

// diskOf is the last word on a member's disk.
func (n *Node) diskOf(id peer.ID) members.Disk {
	if id == n.transport.Self().ID {
		return n.ownDisk()
	}
	if all := n.disk.all.Load(); all != nil {
		return (*all)[membership.SiteOf(id)]
	}
	return members.Disk{}
}

func (n *Node) ownDisk() members.Disk {
	space := n.store.Space()
	return members.Disk{Stalled: n.disk.stalled.Load(), Full: space.Full, Exhausted: space.Exhausted}
}

func (n *Node) watchDisk(stallLimit time.Duration) {
	n.disk.changed = make(chan struct{}, 1)
	go n.watchForStall(stallLimit)
	n.drivers.Go(n.reportDisk)
}

// watchForStall runs until the node has shut down, since closing waits for the disk too.
func (n *Node) watchForStall(limit time.Duration) {
	watch := n.store.Watch()
	// probed is set during a stall, until a commit has been quick.
	var probed chan struct{}
	for {
		var waited time.Duration
		select {
		case <-n.done:
			return
		case <-probed:
			probed = nil
		case <-time.After(disks.Interval):
			waited = disks.Interval
		}
		switch stuck, stalled := watch.Look(waited) >= limit, n.disk.stalled.Load(); {
		case stuck && !stalled:
			log.Error("the disk has stalled, so other peers go on without this one; it rejoins if the disk comes back", "waited", limit.String())
			n.disk.setStalled(true)
			probed = make(chan struct{})
			go n.awaitQuickCommit(limit/2, probed)
		case !stuck && stalled && probed == nil:
			log.Warn("the disk works again")
			n.disk.setStalled(false)
		}
	}
}

// awaitQuickCommit keeps a disk that only crawls from having the peer come and go.
func (n *Node) awaitQuickCommit(limit time.Duration, done chan<- struct{}) {
	defer close(done)
	for {
		if took, err := n.store.Probe(); took < limit || err != nil {
			return
		}
	}
}

// reportDisk tells the site and the other peers what is wrong with the disk.
func (n *Node) reportDisk() {
	var told members.Disk
	for {
		disk := n.ownDisk()
		if disk != told {
			n.queue.post(event{input: site.Disk(disk)})
			n.logSpace(told, disk)
		}
		if disk != told || disk != (members.Disk{}) {
			n.transport.Announce(wire.AppendBundled(nil, new(wire.Disk(disk))))
		}
		told = disk
		select {
		case <-n.stopping.Done():
			return
		case <-n.disk.changed:
		case <-n.store.SpaceChanged():
		case <-time.After(disks.Interval):
		}
	}
}

func (n *Node) logSpace(before, now members.Disk) {
	space := n.store.Space()
	sizes := []any{"free", mebibytes(space.Free), "reserve", mebibytes(space.Reserve)}
	switch {
	case now.Exhausted && !before.Exhausted:
		log.Error("the disk goes on filling, so timers and answers wait too, and groups do without the replicas here", sizes...)
	case now.Full && !before.Full:
		log.Warn("the disk is nearly full, so the peer takes no new data; free some space, or trim, stop or move its agents", sizes...)
	case before.Full && !now.Full:
		log.Warn("the disk has room again", sizes...)
	}
}

func mebibytes(bytes uint64) string { return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20)) }

// awaitUnlessStalled waits for what may need the disk, but not for long once that has stalled.
func (n *Node) awaitUnlessStalled(done, ended <-chan struct{}) (stalled bool) {
	for {
		select {
		case <-done:
			return false
		case <-ended:
			return false
		case <-time.After(stalledWait):
			if n.disk.stalled.Load() {
				return true
			}
		}
	}
}

var errStalled = fault.New(fault.Unavailable, "the peer's disk has stalled")
