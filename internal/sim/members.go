package sim

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// join adds a peer through a sponsor. The others hear of it one by one.
func (w *world) join(sponsor *peer) {
	p := w.addPeer()
	sponsor.learn(p)
	p.members = slices.Clone(sponsor.members)
	p.start()
	w.gossip()
	w.watchLinks()
}

// gossip has each running peer learn, after a while, of each change that it has
// missed. Two that come together are thus heard of in either order.
func (w *world) gossip() {
	for _, p := range w.peers {
		for _, other := range w.everyone {
			if p.up() && !p.knows(other) {
				p.later(p.between(0, 10*w.delay), func() { p.learn(other) })
			}
		}
	}
}

func (p *peer) knows(other *peer) bool {
	return slices.ContainsFunc(p.members, func(m members.Member) bool { return m.Site == other.id && m.Left == other.left })
}

func (p *peer) learn(other *peer) {
	if !p.knows(other) {
		p.members = slices.DeleteFunc(slices.Clone(p.members), func(m members.Member) bool { return m.Site == other.id })
		p.members = append(p.members, other.member())
		p.step(site.Roster{Members: p.members})
	}
}

// expel takes a peer that is not running out of the cluster.
func (w *world) expel(p *peer) {
	p.left = true
	w.peers = slices.DeleteFunc(slices.Clone(w.peers), func(q *peer) bool { return q == p })
	w.gossip()
}

// forget gives up on a dead peer, and on all that was on its disk.
func (w *world) forget(p *peer) {
	// Somebody must know the views, and newcomers learn them only from others.
	if p.up() || !slices.ContainsFunc(w.peers, func(q *peer) bool { return q != p && q.disk[wire.ViewsKey] != nil }) {
		return
	}
	var remembered []wire.Watched
	for _, q := range w.peers {
		if q != p {
			remembered = append(remembered, q.disk.watched(p))
		}
	}
	// A forget that needs no force must lose no message.
	if !restore.LeftEmpty(remembered, len(w.everyone)-len(w.peers)) {
		w.forsake(p.disk, nil)
	}
	w.writeOff([]*peer{p}, 0)
	w.expel(p)
}

// shutDown stops a peer cleanly.
func (w *world) shutDown(p *peer) {
	boot := p.boot
	p.step(site.SetPhase(members.Stopping))
	w.runUntil(time.Second, func() bool { return p.boot != boot || !p.polling && !p.site.Stats().Unsynced })
	if p.boot == boot {
		p.step(site.Farewell{PlaceEmpty: true})
		w.runUntil(time.Second, func() bool { return p.boot != boot || !p.polling })
	}
	if p.boot == boot {
		p.crash(true)
		w.watchLinks()
	}
}

// drain moves a peer's agents off, as far as it can in some seconds. If all went,
// the peer may leave, and then nothing may be lost.
func (w *world) drain(p *peer, leave bool) {
	boot, done := p.boot, false
	for _, phase := range []members.Phase{members.Draining, members.Leaving} {
		if phase == members.Leaving && (!leave || !done) {
			break
		}
		p.step(site.SetPhase(phase))
		w.runFor(50 * time.Millisecond)
		done = w.runUntil(10*time.Second, func() bool {
			return p.boot != boot || !p.polling && p.site.Remaining().Work == "" && !p.site.Stats().Unsynced
		}) && p.boot == boot
	}
	switch {
	case p.boot != boot:
	case !done:
		w.logf("peer %s cannot be drained: %s", p.name, p.site.Remaining().Work)
		p.step(site.SetPhase(members.Serving))
	case leave && len(w.peers) > 1 && p.site.Stats().Settled:
		p.crash(true)
		w.expel(p)
		w.watchLinks()
	case leave:
		p.step(site.SetPhase(members.Serving))
	}
}
