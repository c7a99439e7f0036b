package sim

import (
	"maps"
	"slices"
	"strings"
	"time"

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
	return slices.ContainsFunc(p.members, func(m site.Member) bool { return m.Site == other.id && m.Left == other.left })
}

func (p *peer) learn(other *peer) {
	if !p.knows(other) {
		p.members = slices.DeleteFunc(slices.Clone(p.members), func(m site.Member) bool { return m.Site == other.id })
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
	w.writeOff(p)
	w.expel(p)
}

// drain moves a peer's agents off, as far as it can in some seconds. If all went,
// the peer may leave, and then nothing may be lost.
func (w *world) drain(p *peer, leave bool) {
	boot, done := p.boot, false
	for _, phase := range []site.Phase{site.Draining, site.Leaving} {
		if phase == site.Leaving && (!leave || !done) {
			break
		}
		p.step(phase)
		w.runFor(50 * time.Millisecond)
		done = w.runUntil(10*time.Second, func() bool {
			return p.boot != boot || !p.polling && p.site.Remaining().Work == "" && !p.site.Stats().Unsynced
		}) && p.boot == boot
	}
	switch {
	case p.boot != boot:
	case !done:
		w.logf("peer %s cannot be drained: %s", p.name, p.site.Remaining().Work)
		p.step(site.Serving)
	case leave && len(w.peers) > 1 && p.site.Stats().Settled:
		p.crash(true)
		w.expel(p)
		w.watchLinks()
	case leave:
		p.step(site.Serving)
	}
}

// backup is a copy of a peer's folder.
type backup struct {
	disk    disk
	members []site.Member
}

// restore puts back a peer's folder, and starts it. A peer can tell that only if
// others remember better and answer, so this does nothing unless they do.
func (w *world) restore(p *peer) {
	if p.backup == nil || p.up() || !w.calm(p) || !w.outdates(p) {
		return
	}
	w.writeOff(p)
	p.disk, p.members = maps.Clone(p.backup.disk), p.backup.members
	p.era++
	w.restoring = p
	p.start()
	w.gossip()
	w.watchLinks()
	w.runFor(time.Second)
	if !w.runUntil(patience, func() bool { return p.up() && !p.site.Stats().Behind && !p.site.Stats().Unsynced }) {
		w.failf("settles", "peer %s has not caught up", p.name)
	}
	w.restoring = nil
	for name := range w.stored {
		delete(w.stored[name], p)
	}
	for key, value := range p.disk {
		if name, isRecord := strings.CutPrefix(key, wire.RecordPrefix); isRecord {
			w.mirror(p, name, value)
		}
	}
}

// calm reports whether all but one peer are running, and can all hear each other.
func (w *world) calm(but *peer) bool {
	return len(w.cut)+len(w.traps) == 0 && w.loss+w.straggling == 0 && w.delay < 100*time.Millisecond &&
		!slices.ContainsFunc(w.peers, func(q *peer) bool { return q != but && (!q.up() || q.paused() || q.slow > 0 || !q.knows(but)) })
}

// outdates reports whether every peer that would be asked remembers more of p
// than its backup has.
func (w *world) outdates(p *peer) bool {
	old, _ := wire.StateFormat.Decode(p.backup.disk[wire.StateKey])
	asked := false
	for _, id := range site.Watchers(p.id, p.backup.members, w.redundancy) {
		if q := w.bySite[id]; !q.left {
			known, _ := wire.ProgressFormat.Decode(q.disk[wire.ProgressKey(p.id)])
			if asked = true; known.Progress <= old.Progress {
				return false
			}
		}
	}
	return asked
}

// writeOff tells the oracle that what is on a peer's disk is about to be lost.
func (w *world) writeOff(p *peer) {
	for name, records := range w.stored {
		if w.overstrained(name, p) {
			w.mortal[name], w.damaged[name] = true, true
		}
		for q, r := range records {
			for _, a := range r.Agents {
				if a.Protect.Replicated() {
					continue
				}
				if q == p && (a.Leaving == nil || !w.arrived(name, a.Leaving)) || a.Leaving != nil && a.Leaving.To == p.id {
					w.mortal[name], w.damaged[name] = true, true
				}
			}
		}
	}
	for _, m := range w.sent {
		m.forsaken = m.forsaken || m.peer == p
	}
}

func (w *world) arrived(name string, leaving *wire.Leaving) bool {
	_, found := w.histories[name][leaving.Migration.Arrival()]
	return found
}
