package sender

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Routes is the site's router, for one name.
type Routes interface {
	// Routable reports whether a batch sent from here now would get anywhere.
	Routable(birth uint64, mode router.Mode) bool
	// FirstHop is router.Forwarder's.
	FirstHop(b *router.Batch, detour int) addmemory.Entry
	// CannotCommit reports whether the agent is known to have no group that can go on.
	CannotCommit() bool
}

// bypassLane is where the bypass is among a target's outboxes: see stall.go.
const bypassLane = router.Queries + 1

// Target is a name, as the senders at one site see it.
type Target struct {
	senders *Senders
	unit    *engine.Unit
	entry   *registry.Entry
	routes  Routes

	// own is the site's outboxes to this name, by lane. disk stores the durable part of the first.
	own  [bypassLane + 1]*Sender
	disk engine.Disk
	// running is every sender here that is addressed to this name, an agent's too.
	running []*Sender
}

// NewTarget is for a name that has just come into memory.
func (s *Senders) NewTarget(unit *engine.Unit, entry *registry.Entry, routes Routes) *Target {
	return &Target{senders: s, unit: unit, entry: entry, routes: routes, disk: *engine.NewDisk(unit, 0)}
}

// Load takes up the site's stored outbox to the name.
func (t *Target) Load() {
	x := t.outbox(router.Steps)
	t.disk.Load(x.restore)
	x.resume()
	x.outbox.Seal()
}

func (t *Target) outboxFor(p *stream.Pending) *Sender {
	lane := p.Op.Lane()
	if lane == router.Steps && !p.Durable && t.own[lane].stalled() {
		lane = bypassLane
	}
	return t.outbox(lane)
}

func (t *Target) outbox(lane router.Lane) *Sender {
	if t.own[lane] == nil {
		x := t.senders.newSender(t.unit.Name, &t.senders.queued)
		x.home = t
		if lane != bypassLane {
			x.lane = lane
		}
		t.own[lane] = x
		x.engine.Touch(x)
	}
	return t.own[lane]
}

// Flush appends the writes for the site's own outbox.
func (t *Target) Flush(writes []engine.Write) []engine.Write { return t.disk.Flush(writes, t.part) }

func (t *Target) part(key wire.PartKey) []byte { return t.own[router.Steps].part(key) }

// Stored reports whether that outbox has parts in the store, and so must go on after a restart.
func (t *Target) Stored() bool { return t.own[router.Steps] != nil && t.own[router.Steps].stored }

// Undelivered reports whether the site has accepted messages to this name that have not ended.
func (t *Target) Undelivered() bool {
	x := t.own[router.Steps]
	return x != nil && slices.ContainsFunc(x.outbox.Queue(), func(p *stream.Pending) bool { return p.Durable })
}

// InUse reports whether any sender to this name is running, or is stored.
func (t *Target) InUse() bool { return len(t.running) > 0 || t.Stored() }

// Active reports whether the name must stay in memory for a sender.
func (t *Target) Active() bool { return len(t.running) > 0 || t.own != [len(t.own)]*Sender{} }

// BoundBirth is the latest birth to which a stream is bound, or zero.
func (t *Target) BoundBirth() (birth uint64) {
	for _, x := range t.running {
		birth = max(birth, x.outbox.Birth)
	}
	return birth
}

// Wake touches the senders.
func (t *Target) Wake() {
	for _, x := range t.running {
		x.route = route{}
		x.engine.Touch(x)
	}
}

// Reconsider has each sender probe at its next advance, after a change of a link or a member.
func (t *Target) Reconsider() {
	for _, x := range t.running {
		x.disturbed, x.timer.Wait = true, 0
	}
}

// Cancel brings the deadline of a call forward to now.
func (t *Target) Cancel(call uint64) {
	for _, x := range t.own {
		if x != nil {
			x.cancel(call)
		}
	}
}

// Rewind gives up on the site's stored messages, which come from an older copy of its store.
func (t *Target) Rewind() {
	if x := t.own[router.Steps]; x != nil {
		x.rewind()
	}
}

func (t *Target) add(x *Sender) {
	x.to, x.index = t, len(t.running)
	t.running = append(t.running, x)
}

func (t *Target) remove(x *Sender) {
	last := len(t.running) - 1
	t.running[x.index] = t.running[last]
	t.running[x.index].index = x.index
	t.running[last] = nil
	t.running, x.to = t.running[:last], nil
}
