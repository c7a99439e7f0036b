package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// The types here are all that a part can reach above itself. Each part sees only the
// methods of its own interface.

// sitePort is the site, as its parts see it.
type sitePort struct{ s *Site }

// It is the engine's Loopback.

func (p sitePort) Receive(from addmemory.Site, frame wire.Frame) { p.s.receive(from, frame) }
func (p sitePort) Answer(result engine.Result)                   { p.s.inquirer.Answer(result) }

// It is the registry's Names.

func (p sitePort) Entry(name string) *registry.Entry { return &p.s.name(name).entry }
func (p sitePort) Holding() bool                     { return p.s.monitor.Holding() }
func (p sitePort) Reconsider()                       { p.s.reconsider(0) }

func (p sitePort) Page(after string, visit func(string, *wire.Record)) string {
	return p.s.page(after, visit)
}

// It is the router's Links.

func (p sitePort) Alive(site addmemory.Site) bool      { return p.s.roster.Alive(site) }
func (p sitePort) Detour(id router.Stream) (int, bool) { return p.s.senders.Detour(id) }

func (p sitePort) Send(to addmemory.Site, frame router.Frame) {
	p.s.engine.Send(nil, to, wire.OfRouter(frame))
}

// It is the senders' Names.

func (p sitePort) Target(name string) *sender.Target      { return &p.s.name(name).target }
func (p sitePort) Idle(usual time.Duration) time.Duration { return p.s.unlessCrowded(usual) }

// It is the monitor's Env.

func (p sitePort) ExpireHeld()                                { p.s.expireHeld() }
func (p sitePort) SetAlive(site addmemory.Site, alive bool)   { p.s.disks.SetAlive(site, alive) }
func (p sitePort) Record(name string) *wire.Record            { return p.s.record(name) }
func (p sitePort) Put(name string, r *wire.Record, wake bool) { p.s.putRecord(name, r, wake) }

func (p sitePort) Release(caughtUp bool) {
	if caughtUp {
		p.s.rescan.scanned = 0
	}
	p.s.begin()
	p.s.applyHeld()
}

// It is the disks' Env.

func (p sitePort) Judge(site addmemory.Site, alive bool) { p.s.setAlive(site, alive) }
func (p sitePort) RoomChanged(site addmemory.Site)       { p.s.roomChanged(site) }

// namePort is a name, as its parts see it.
type namePort struct{ n *name }

// It is the entry's Env.

func (p namePort) Wake()                               { p.n.wake() }
func (p namePort) InUse() bool                         { return p.n.target.InUse() || !p.n.agents.Empty() }
func (p namePort) Holds() uint64                       { return new(p.n.record()).Holds() }
func (p namePort) BoundBirth() uint64                  { return p.n.target.BoundBirth() }
func (p namePort) TakeBack(birth uint64, cause string) { p.n.agents.TakeBack(birth, cause) }

func (p namePort) Destination(birth uint64) (addmemory.Site, bool) {
	return p.n.agents.Destination(birth)
}

func (p namePort) Create(claim directory.Claim, spawn *wire.Spawn) {
	header := wire.Header{Birth: claim.Birth, Kind: spawn.Spec.Kind, Protect: spawn.Spec.Protect, Optimistic: spawn.Spec.Optimistic}
	if header.Protect.Replicated() {
		p.n.seat.Found(claim, header, spawn.Policy)
	} else {
		p.n.agents.Create(header, spawn.Mailed)
	}
}

// It is the forwarder's Host.

func (p namePort) Touch()                                  { p.n.unit.Touch() }
func (p namePort) Has(birth uint64) bool                   { return p.n.agents.Has(birth) }
func (p namePort) Deliver(b *router.Batch) router.Delivery { return p.n.agents.Deliver(b) }
func (p namePort) Halted(birth uint64) bool                { return p.n.seat.Birth() == birth && p.n.seat.Halted() }
func (p namePort) AwaitsHost(birth uint64, deadEnd bool) bool {
	return p.n.seat.AwaitsHost(birth, deadEnd)
}

// It is the target's Routes.

func (p namePort) CannotCommit() bool { return p.n.seat.Halted() || p.n.entry.Halted() }

func (p namePort) Routable(birth uint64, mode router.Mode) bool {
	return p.n.forwarder.Routable(birth, mode)
}

func (p namePort) FirstHop(b *router.Batch, detour int) addmemory.Entry {
	return p.n.forwarder.FirstHop(b, detour)
}
