// Package sim runs whole sites, the code that real peers run, on a simulated
// network, disk and clock, and checks them against package spec as it goes.
//
// A run is a script and a seed. The script says what users and faults do; the
// seed decides every delay, loss and repeat. The same two give the same run,
// byte for byte. A random run is a generated script, so a failure can be cut
// down to a few lines and kept in testdata.
package sim

import (
	"container/heap"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/spec"
)

// epoch is when every run begins.
var epoch = time.Unix(1_800_000_000, 0)

// world is one run.
type world struct {
	seed  uint64
	now   time.Duration
	queue events
	// events and lines count what has been executed.
	events, lines int
	digest        hash.Hash

	redundancy int
	route      router.Mode
	inform     registry.InformMode
	timing     engine.Timing
	bounds     limit.Bounds
	// outage is when the dependency of the ledger's handler is back.
	outage time.Duration
	// recovering gives the ledger a recovery action, and optimistic is for all its specs.
	recovering, optimistic bool
	// specs has how each protected agent is to be spawned.
	specs map[string]agentrt.Spec
	// plans has the journeys that were launched.
	plans map[string]itinerary.Plan
	// peers is the members, and everyone includes those that have left.
	peers, everyone []*peer
	bySite          map[addmemory.Site]*peer
	links           map[link]dice
	// attempt is the cut of a backup, while that is open.
	attempt *decide.Cut

	network
	oracle
	// log is what the script's users saw, if it is wanted.
	log       *strings.Builder
	violation *spec.Violation
	// heeded, if set, is the only invariants that end the run.
	heeded []string
	// tap, if set, sees each frame that is sent.
	tap func(from, to *peer, data []byte)
}

// timing is that of a LAN with the long waits cut short, so that a run of some
// seconds sees streams close, marks expire and names leave memory.
func timing() engine.Timing {
	t := engine.LAN()
	t.StreamIdle, t.Fresh, t.Idle, t.Keep = 2*time.Second, 3*time.Second, 3*time.Second, 5*time.Second
	t.Mark, t.PinnedMark = 20*time.Second, time.Hour
	t.Refresh, t.Repair, t.Expiry = time.Second, 3*time.Second, 8*time.Second
	t.RetryMax = 2 * time.Second
	return t
}

// retryFor is longer than some outages, and shorter than others.
const retryFor = 15 * time.Second

// smallBounds are limits that a run of a hundred messages reaches.
var smallBounds = limit.Bounds{
	OutboxMessages: 3, ShareMessages: 1, WindowMessages: 2,
	Keys: 3, KeyReplyBytes: 2, Timers: 2, Letters: 3, CommitBytes: 200,
	LargeBytes: 390, PieceBytes: 700, DrainBytes: 600, LateChanges: 4,
}

func newWorld(seed uint64) *world {
	return &world{
		seed: seed, digest: sha256.New(), timing: timing(),
		redundancy: 3, route: router.Failover, inform: registry.InformLazy,
		specs: map[string]agentrt.Spec{}, plans: map[string]itinerary.Plan{},
		bySite: map[addmemory.Site]*peer{}, links: map[link]dice{}, network: newNetwork(), oracle: newOracle(),
	}
}

type event struct {
	at     time.Duration
	number int
	do     func()
}

type events struct {
	list  []event
	count int
}

func (q *events) Len() int      { return len(q.list) }
func (q *events) Swap(i, j int) { q.list[i], q.list[j] = q.list[j], q.list[i] }

func (q *events) Less(i, j int) bool {
	a, b := &q.list[i], &q.list[j]
	return a.at < b.at || a.at == b.at && a.number < b.number
}

// Push and Pop leave the element in the slice, which spares boxing it.
func (q *events) Push(any) {}
func (q *events) Pop() any { return nil }

func (w *world) after(delay time.Duration, do func()) {
	q := &w.queue
	q.count++
	q.list = append(q.list, event{w.now + max(delay, 0), q.count, do})
	heap.Push(q, nil)
}

// eventsMax, for each peer, ends a run in which they keep each other busy for ever.
const eventsMax = 100_000

// runUntil runs events until done, or for at most the given time. It reports
// whether done came first.
func (w *world) runUntil(most time.Duration, done func() bool) bool {
	end, q := w.now+most, &w.queue
	for w.violation == nil && !done() {
		if len(q.list) == 0 || q.list[0].at > end {
			w.now = end
			return false
		}
		heap.Pop(q)
		last := len(q.list) - 1
		next := q.list[last]
		q.list[last], q.list = event{}, q.list[:last]
		w.now = next.at
		if w.events++; w.events > eventsMax*max(len(w.everyone), 5) {
			w.failf("rests", "the run has not ended after %d events", w.events)
		}
		next.do()
	}
	return w.violation == nil
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

// dice is a source of chance. Each peer and each link has its own, so that
// cutting a line from a script disturbs the rest of the run as little as can be.
type dice struct{ *rand.Rand }

func (w *world) dice(from, to addmemory.Site) dice {
	return dice{rand.New(rand.NewPCG(w.seed, uint64(from)<<32|uint64(to)))}
}

// between draws a time from least up to most.
func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(max(most-least, 0))+1))
}

func (d dice) chance(p float64) bool { return p > 0 && d.Float64() < p }

// record adds to the digest, which then depends on every frame and every write.
func (w *world) record(who addmemory.Site, data []byte) {
	var head [16]byte
	binary.BigEndian.PutUint64(head[:], uint64(w.now))
	binary.BigEndian.PutUint64(head[8:], uint64(who))
	_, _ = w.digest.Write(head[:])
	_, _ = w.digest.Write(data)
}

func (w *world) logf(format string, args ...any) {
	if w.log != nil {
		fmt.Fprintf(w.log, format+"\n", args...)
	}
}

func (w *world) fail(v *spec.Violation) {
	if v != nil && w.violation == nil && (w.heeded == nil || slices.Contains(w.heeded, v.Invariant)) {
		w.violation = v
	}
}

func (w *world) failf(invariant, format string, args ...any) {
	w.fail(&spec.Violation{Invariant: invariant, Detail: fmt.Sprintf(format, args...)})
}

func (w *world) name(id addmemory.Site) string {
	if p := w.bySite[id]; p != nil {
		return p.name
	}
	return fmt.Sprint(id)
}
