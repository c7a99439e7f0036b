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
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/spec"
)

// epoch is when every run begins.
var epoch = time.Unix(1_800_000_000, 0)

// world is one run.
type world struct {
	random *rand.Rand
	now    time.Duration
	queue  events
	events int
	digest hash.Hash

	redundancy int
	route      router.Mode
	inform     site.InformMode
	timing     site.Timing
	peers      []*peer
	bySite     map[addmemory.Site]*peer

	network
	oracle
	// log is what the script's users saw, if it is wanted.
	log       *strings.Builder
	violation *spec.Violation
}

// timing is that of a LAN with the long waits cut short, so that a run of some
// seconds sees streams close, marks expire and names leave memory.
func timing() site.Timing {
	t := site.LAN()
	t.StreamIdle, t.Fresh, t.Idle, t.Hold = 2*time.Second, 3*time.Second, 3*time.Second, 5*time.Second
	t.Mark, t.PinnedMark = 20*time.Second, time.Hour
	return t
}

func newWorld(seed uint64) *world {
	return &world{
		random: rand.New(rand.NewPCG(seed, 1)), digest: sha256.New(), timing: timing(),
		redundancy: 3, route: router.Failover, inform: site.InformLazy,
		bySite: map[addmemory.Site]*peer{}, network: newNetwork(), oracle: newOracle(),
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

// eventsMax ends a run in which sites keep each other busy for ever.
const eventsMax = 20_000_000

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
		if w.events++; w.events > eventsMax {
			w.failf("settles", "the run has not ended after %d events", eventsMax)
		}
		next.do()
	}
	return w.violation == nil
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

// between draws a time from least up to most.
func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64(max(most-least, 0))+1))
}

func (w *world) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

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
	if v != nil && w.violation == nil {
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
