package sim

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// A backup's snapshots are of one moment, and nothing that the old cluster does later is in
// them. So a disaster strikes at that moment, and the oracle excuses nothing but missing peers.

// snapshot is all that a peer stores, and the hold that follows its taking.
type snapshot struct {
	disk, shelves disk
	members       []members.Member
	// boot is that of the process which holds, or zero once it has released.
	boot    int
	waiting []func()
}

func (p *peer) holding() bool { return p.snapshot != nil && p.snapshot.boot == p.boot }

// write is later for something that commits, and so must wait out a hold.
func (p *peer) write(delay time.Duration, do func()) {
	p.later(delay, func() {
		if p.holding() {
			p.snapshot.waiting = append(p.snapshot.waiting, do)
		} else {
			do()
		}
	})
}

func (p *peer) releaseCommits() {
	if p.holding() {
		p.snapshot.boot = 0
		for _, do := range p.snapshot.waiting {
			p.write(0, do)
		}
	}
}

// snapshot sends some peers, or all, the order to hold. Either way may lose or delay it.
func (c *command) snapshot() {
	w := c.w
	if w.attempt == nil {
		w.attempt = decide.NewCut()
	}
	rule := w.attempt
	for _, p := range w.peers {
		if len(c.args) > 0 && !slices.Contains(c.args, p.name) || p.chance(w.loss/4) {
			continue
		}
		p.later(w.latency(p.dice), func() {
			if w.attempt != rule || p.snapshot != nil {
				return
			}
			own := &snapshot{disk: maps.Clone(p.disk), shelves: maps.Clone(p.shelves), members: p.members, boot: p.boot}
			p.snapshot = own
			w.after(w.latency(p.dice), func() { rule.Held(p.id) })
			p.later(decide.HoldLease, func() {
				if p.snapshot == own {
					p.releaseCommits()
				}
			})
		})
	}
}

// disaster closes the cut. If that makes a backup, it replaces the cluster by the one restored.
func (c *command) disaster() {
	w, rule := c.w, c.w.attempt
	partial, trusting, gap := c.option("partial", "") == "true", c.option("trust", "") == "true", c.duration(c.option("gap", ""), 0)
	if rule == nil {
		return
	}
	w.attempt = nil
	rule.Close()
	saved := map[*peer]*snapshot{}
	var missing []string
	for _, p := range w.peers {
		if p.running() {
			rule.Released(p.id, p.holding())
		}
		if rule.Includes(p.id) || trusting && p.snapshot != nil {
			saved[p] = p.snapshot
		} else {
			missing = append(missing, p.name)
		}
		p.releaseCommits()
		p.snapshot = nil
	}
	if len(missing) > 0 {
		w.logf("the cut lacks %s", strings.Join(missing, ", "))
	}
	if len(missing) == 0 || partial && len(saved) > 0 {
		w.logf("the cluster is restored")
		w.restoreCut(saved, gap)
	}
}

func (w *world) restoreCut(saved map[*peer]*snapshot, gap time.Duration) {
	all := slices.Clone(w.peers)
	for _, p := range all {
		if p.up() {
			p.crash(false)
		}
		// The new cluster hears no frame of the old one, and takes none of its folders.
		if p.era++; !p.stale {
			p.backup = nil
		}
	}
	var changed []func()
	for _, p := range all {
		if s := saved[p]; s != nil {
			changed = append(changed, w.recordsChanged(p, s.disk)...)
			p.disk, p.shelves, p.members = s.disk, s.shelves, s.members
			state, _ := wire.StateFormat.Decode(p.disk[wire.StateKey])
			state.MarkRestored(uint64(w.now) + 1)
			p.disk[wire.StateKey] = wire.StateFormat.Encode(state)
		}
	}
	for _, inspect := range changed {
		inspect()
	}
	w.checkAllCurrent(saved)
	for _, p := range all {
		if saved[p] == nil {
			w.forget(p)
		}
	}
	for _, p := range w.peers {
		if w.runFor(p.between(0, gap)); !p.up() {
			p.restart()
		}
	}
}

// recordsChanged has the oracle read the records that differ on a peer's next disk.
func (w *world) recordsChanged(p *peer, next disk) (inspections []func()) {
	for _, name := range slices.Sorted(maps.Keys(w.stored)) {
		if key := wire.RecordPrefix + name; !bytes.Equal(p.disk[key], next[key]) {
			inspections = append(inspections, func() { w.inspectRecord(p, name, next[key]) })
		}
	}
	return inspections
}

// checkAllCurrent requires that no restored peer will be taken for an older copy, unless it was one.
func (w *world) checkAllCurrent(saved map[*peer]*snapshot) {
	for _, p := range w.peers {
		state, _ := wire.StateFormat.Decode(p.disk[wire.StateKey])
		for _, q := range w.peers {
			if saved[p] != nil && saved[q] != nil && !p.stale && q.disk.watched(p).Progress > state.Progress {
				w.failf("cut-is-consistent", "the snapshot of peer %s remembers more of peer %s than that one's has", q.name, p.name)
			}
		}
	}
}

// withDisasters puts cuts between any lines of a third of the scripts. It has chance of its
// own, so that the rest of a seed's script is the same without them.
func withDisasters(seed uint64, script []string) []string {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 3))}
	if g.IntN(3) > 0 {
		return script
	}
	// closeIn counts the lines until the cut that is open is closed.
	closeIn := -1
	for i, line := range script {
		if closeIn < 0 && i > 0 && g.IntN(60) == 0 {
			g.line("snapshot")
			closeIn = pick(g, 0, 0, 1, 2, 4)
		}
		if closeIn == 0 {
			g.line("wait %v", g.span(pick(g, 400*time.Millisecond, 400*time.Millisecond, 2*time.Second))+2*time.Millisecond)
			g.line("disaster partial=%v gap=%v", g.IntN(6) == 0, g.span(time.Minute))
		}
		closeIn--
		g.lines = append(g.lines, line)
	}
	return g.lines
}
