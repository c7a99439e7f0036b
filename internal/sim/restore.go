package sim

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/restore"
	"github.com/fpnode/fpnode/internal/wire"
)

// backup is a copy of a peer's folder.
type backup struct {
	disk    disk
	members []members.Member
	made    time.Duration
	// granted and ended are the oracle's, as they were then.
	granted map[string]bool
	ended   map[birth]bool
}

func (w *world) backUp(p *peer) {
	if !p.stale {
		p.backup = &backup{maps.Clone(p.disk), p.members, w.now, maps.Clone(w.granted), maps.Clone(w.ended)}
	}
}

// restore puts back the folders of some peers that are down, and starts them. It does
// nothing if one of them might not be told so by the watchers that it hears first.
func (w *world) restore(set []*peer, gap time.Duration) {
	if len(set) == 0 || slices.ContainsFunc(set, func(p *peer) bool { return p.backup == nil || p.up() }) {
		return
	}
	calm := w.calm(set)
	if slices.ContainsFunc(set, func(p *peer) bool { return !w.noticeable(p, set, calm) }) {
		w.logf("no restore: it would go unnoticed")
		return
	}
	oldest := slices.MinFunc(set, func(p, q *peer) int { return int(p.backup.made - q.backup.made) }).backup
	w.writeOff(set, oldest.made)
	for name := range w.stored {
		// The whole cluster may forget an agent that is younger than a copy.
		if len(set) > 1 && !oldest.granted[name] || len(set) == len(w.peers) {
			w.mortal[name] = w.mortal[name] || !oldest.granted[name]
			w.damage(name, 0)
		}
	}
	if len(set) > 1 || len(set) == len(w.peers) {
		// Together they may be all that knew of an end.
		w.forgetEndsSince(oldest)
	}
	for _, p := range set {
		w.forsake(p.disk, p.backup.disk)
		p.disk, p.members, p.stale = maps.Clone(p.backup.disk), p.backup.members, true
		p.era++
	}
	for _, p := range set {
		if p.start(); gap > 0 {
			w.watchLinks()
			w.runFor(gap)
		}
	}
	w.gossip()
	w.watchLinks()
	// Otherwise the script might cut them off from those that remember.
	if calm && !w.runUntil(patience, func() bool {
		return !slices.ContainsFunc(set, func(p *peer) bool { return p.stale && p.up() && !p.site.Stats().Behind })
	}) {
		w.failf("settles", "peer %s has not found out that it is behind", set[0].name)
	}
	if calm {
		w.runUntil(10*time.Second, func() bool { return !slices.ContainsFunc(set, func(p *peer) bool { return p.stale }) })
	}
}

// forgetEndsSince lets the agents come back that have ended since a copy was made.
func (w *world) forgetEndsSince(made *backup) {
	for b := range w.ended {
		if made.ended[b] {
			continue
		}
		delete(w.ended, b)
		w.unended[b.name] = true
		if w.mayHaveReplicas(b.name) {
			// Its replicas may be back, and those from a copy wait for an operator.
			w.damage(b.name, 0)
		}
	}
}

// noteCaughtUp has the oracle read a restored disk afresh once it can be trusted.
func (p *peer) noteCaughtUp() {
	w := p.w
	state, _ := wire.StateFormat.Decode(p.disk[wire.StateKey])
	old, _ := wire.StateFormat.Decode(p.backup.disk[wire.StateKey])
	if p.site.Stats().Holding || state.Behind || state.Progress <= old.Progress {
		return
	}
	p.stale = false
	for name := range w.stored {
		delete(w.stored[name], p)
	}
	for key, value := range p.disk {
		if name, isRecord := strings.CutPrefix(key, wire.RecordPrefix); isRecord {
			w.mirror(p, name, value)
		}
	}
}

// calm reports whether all but some peers are running, and can all hear each other.
func (w *world) calm(but []*peer) bool {
	troubled := func(q *peer) bool {
		return !slices.Contains(but, q) && !q.running() || q.slow > 0 || q.diskTroubled() ||
			slices.ContainsFunc(but, func(p *peer) bool { return !q.knows(p) })
	}
	return len(w.cut)+len(w.traps) == 0 && w.loss+w.straggling == 0 && w.delay < 100*time.Millisecond && w.syncTime < w.timing.Grace/4 &&
		!slices.ContainsFunc(w.peers, troubled)
}

// noticeable reports whether p will find out that its copy is older, or else the copy is
// the last of all. In a calm cluster it hears every watcher, and otherwise perhaps only one.
func (w *world) noticeable(p *peer, set []*peer, calm bool) bool {
	old, _ := wire.StateFormat.Decode(p.backup.disk[wire.StateKey])
	if calm && len(set) == len(w.peers) && !slices.ContainsFunc(set, func(q *peer) bool { return q.backup.made > p.backup.made }) {
		return true
	}
	var then, now []addmemory.Site
	for _, m := range p.backup.members {
		if !m.Left {
			then = append(then, m.Site)
		}
	}
	for _, q := range w.everyone {
		if !q.left {
			now = append(now, q.id)
		}
	}
	// It may learn who the members are now before or after it has asked.
	for _, roster := range [][]addmemory.Site{then, now} {
		better, worse := false, old.Progress == 0
		for _, id := range restore.Watchers(p.id, roster, w.redundancy) {
			q := w.bySite[id]
			stored := q.disk
			if slices.Contains(set, q) {
				stored = q.backup.disk
			}
			remembered := stored.watched(p).Progress
			better, worse = better || remembered > old.Progress && !q.left, worse || remembered <= old.Progress
		}
		if !better || worse && !calm {
			return false
		}
	}
	return true
}

func (d disk) watched(other *peer) wire.Watched {
	watched, _ := wire.WatchedFormat.Decode(d[wire.ProgressKey(other.id)])
	return *watched
}

// writeOff tells the oracle that what some disks have taken since a time is about to be
// lost, or all that they have if that is zero.
func (w *world) writeOff(set []*peer, since time.Duration) {
	for _, p := range w.peers {
		if p.stale && !slices.Contains(set, p) {
			// It has yet to catch up, and may have needed them for that.
			w.forgetEndsSince(p.backup)
		}
	}
	// Some copy has an agent that is older than them all.
	w.writeOffGroups(set, since == 0 || len(set) < len(w.peers))
	for name, records := range w.stored {
		for q, r := range records {
			for _, a := range r.Agents {
				lost := slices.Contains(set, q) && (a.Leaving == nil || !w.arrived(name, a.Leaving)) ||
					a.Leaving != nil && slices.Contains(set, w.bySite[a.Leaving.To])
				if lost && !a.Protect.Replicated() {
					w.mortal[name] = true
					w.damage(name, since)
				}
			}
		}
	}
}

// writeOffGroups excuses the protected agents that cannot survive the loss of some disks.
func (w *world) writeOffGroups(set []*peer, mortal bool) {
	for name := range w.stored {
		if w.overstrained(name, set) {
			w.mortal[name] = w.mortal[name] || mortal
			w.damage(name, 0)
		}
	}
}

func (w *world) arrived(name string, leaving *wire.Leaving) bool {
	_, found := w.histories[name][leaving.Migration.Arrival()]
	return found
}

// forsake excuses the messages in a peer's own outboxes, but for those that a copy has.
func (w *world) forsake(lost, kept disk) {
	for _, name := range w.addressed() {
		_ = lost.Scan(wire.PartsPrefix(name, 0), nil, func(key, value []byte) bool {
			p, err := wire.PendingFormat.Decode(value)
			if err == nil && !slices.Equal(kept[string(key)], value) {
				id, _, _ := strings.Cut(string(p.Body), " ")
				if m := w.messages[id]; m != nil {
					m.forsaken = true
				}
			}
			return true
		})
	}
}

func (w *world) addressed() (names []string) {
	for _, m := range w.sent {
		if !slices.Contains(names, m.agent) {
			names = append(names, m.agent)
		}
	}
	return names
}
