package sim

import (
	"slices"
	"strconv"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// lineage is what the oracle knows of protected agents. Their steps form a tree,
// since a takeover abandons some. A step counts as committed once its host says so,
// or a stay begins with it; all such steps must lie on one path.
type lineage struct {
	// ticks has every step that was ever run, by its tick less one.
	ticks []*step
	// undecided is the last tick of each run.
	undecided map[*host.Run]int
	// lastTicks has the last that was run in each stay. An agent that has ended has
	// no briefcase to show it. finals is the stay in which each host meant it to end.
	lastTicks map[stayOf]int
	finals    map[ending]addmemory.Counter
	// successors has the stay that follows each.
	successors map[stayOf]addmemory.Counter
	// guarded is the stays that can fork.
	guarded map[stayOf]bool
}

type stayOf struct {
	name    string
	counter addmemory.Counter
}

type ending struct {
	birth
	host addmemory.Site
}

func newLineage() lineage {
	return lineage{
		undecided: map[*host.Run]int{}, lastTicks: map[stayOf]int{},
		finals: map[ending]addmemory.Counter{}, successors: map[stayOf]addmemory.Counter{}, guarded: map[stayOf]bool{},
	}
}

// decide commits a step, and those before it.
func (w *world) decide(tick int) {
	if tick == 0 || w.ticks[tick-1].decided {
		return
	}
	s := w.ticks[tick-1]
	w.decide(s.parent)
	w.committed(s)
}

// inspectReplica follows a replica that has reached a disk.
func (w *world) inspectReplica(p *peer, name string, r *wire.Replica) {
	stay := r.Stay
	for _, e := range append(addmemory.Memory{{Site: stay.Host, Counter: stay.Counter}}, stay.Memory...) {
		if _, known := w.histories[name][e.Counter]; !known {
			w.histories[name][e.Counter] = e.Site
		}
	}
	w.succeed(name, &stay)
	if r.Next != nil && r.Next.Final {
		if w.finals[ending{birth{name, stay.Counter.Birth}, stay.Host}] = stay.Counter; stay.Guarded {
			w.succeed(name, r.Next)
		}
	}
	if r.Version != stay.Base {
		return
	}
	part := func(key wire.PartKey) []byte {
		return p.disk[string(key.StoreKey(wire.PartsPrefix(name, stay.Counter.Birth)))]
	}
	tick, _ := strconv.Atoi(string(part(wire.PartKey{Class: wire.FolderPart, Text: tickFolder})))
	if header, err := wire.HeaderFormat.Decode(part(wire.PartKey{Class: wire.HeaderPart})); err == nil && !header.Ended.IsZero() {
		tick = w.lastTicks[stayOf{name, stay.Base.Author}]
	}
	w.decide(tick)
}

func (w *world) succeed(name string, stay *protect.Stay) {
	parent := stayOf{name, stay.Parent}
	w.guarded[stayOf{name, stay.Counter}] = stay.Guarded
	switch other, found := w.successors[parent]; {
	case !found || stay.Parent.Birth == 0:
		w.successors[parent] = stay.Counter
	case other == stay.Counter || w.damaged[name]:
	case w.guarded[parent]:
		w.logf("agent %s forks", name)
		w.mortal[name] = true
		w.damage(name, 0)
	default:
		w.failf("one-decision", "agent %s: stays %v and %v both follow %v", name, other, stay.Counter, stay.Parent)
	}
}

// overstrained reports whether the loss of some disks is more than some group of an
// agent is meant to survive.
func (w *world) overstrained(name string, lost []*peer) bool {
	for q, record := range w.stored[name] {
		r := record.Replica
		if r == nil {
			continue
		}
		ending := r.Next != nil && r.Next.Final && slices.Contains(lost, w.bySite[r.Stay.Host])
		unborn := slices.Contains(lost, q) && (!r.Established && r.Stay.Parent.Birth == 0 || w.onlyCopyAmong(name, r, lost))
		if ending || unborn || !w.survives(name, &r.Stay, lost) || r.Next != nil && !r.Next.Final && !w.survives(name, r.Next, lost) {
			return true
		}
	}
	return false
}

func (w *world) survives(name string, stay *protect.Stay, lost []*peer) bool {
	sound := slices.DeleteFunc(stay.Group(), func(id addmemory.Site) bool {
		q := w.bySite[id]
		r := w.stored[name][q]
		return q == nil || slices.Contains(lost, q) || q.left || q.stale || r != nil && !stay.Counter.After(r.Refused) ||
			stay.Guarded && (r == nil || r.Replica == nil || stay.Counter.After(r.Replica.Stay.Counter))
	})
	spared := !slices.ContainsFunc(lost, func(p *peer) bool { return stay.Includes(p.id) })
	return spared || len(sound) >= stay.Majority() || stay.Guarded && len(sound) > 0
}

// checkHealedGroup requires that one agent remains, and that its group is whole again.
func (w *world) checkHealedGroup(name string) {
	var host *wire.Replica
	for _, p := range w.peers {
		if r := w.stored[name][p]; r != nil && r.Replica != nil && r.Tables.Present {
			if host != nil {
				w.failf("one-agent", "after healing, agent %s has two hosts", name)
			}
			host = r.Replica
		}
	}
	if host == nil {
		return
	}
	if want := min(host.Stay.Size, len(w.peers)-1); len(host.Stay.Witnesses) < want {
		w.failf("group-is-whole", "after healing, agent %s has %d witnesses of %d", name, len(host.Stay.Witnesses), want)
	}
	for _, id := range host.Stay.Witnesses {
		p := w.bySite[id]
		if r := w.stored[name][p]; p.left || r == nil || r.Replica == nil || r.Replica.Position() != host.Position() || !sameParts(p, w.bySite[host.Stay.Host], name, host) {
			w.failf("group-is-whole", "after healing, witness %s of agent %s does not have its host's state", p.name, name)
		}
	}
}

func sameParts(p, q *peer, name string, r *wire.Replica) bool {
	parts := func(d disk) (all []string) {
		_ = d.Scan(wire.PartsPrefix(name, r.Stay.Counter.Birth), nil, func(key, value []byte) bool {
			all = append(all, string(key), string(value))
			return true
		})
		return all
	}
	return slices.Equal(parts(p.disk), parts(q.disk))
}
