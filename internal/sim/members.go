package sim

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
)

// join adds a peer through a sponsor. The others hear of it one by one.
func (w *world) join(sponsor *peer) {
	// It stores the newcomer at once, so its hold cannot have lasted.
	sponsor.releaseCommits()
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
				p.write(p.between(0, 10*w.delay), func() { p.learn(other) })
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
	w.peers = w.others(p)
	for _, q := range w.peers {
		if q.commit != nil {
			q.goneMeanwhile = append(q.goneMeanwhile, p)
		}
	}
	w.gossip()
}

func (w *world) others(p *peer) []*peer {
	return slices.DeleteFunc(slices.Clone(w.peers), func(q *peer) bool { return q == p })
}

// handOver moves off what a peer would before a stop.
func (w *world) handOver(p *peer) {
	boot, began := p.boot, w.now
	p.step(site.SetPhase(members.HandingOver))
	w.runUntil(15*time.Second, func() bool {
		return p.boot != boot || !p.polling && decide.HandoverDone(p.site.Handover(), w.now-began)
	})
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
