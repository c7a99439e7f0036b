package node

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
)

// event is one thing for the loop to do. It is an input, the frames of one read, an
// inspection, or nothing but a reason to take a turn.
type event struct {
	input   site.Input
	from    addmemory.Site
	bundles [][]byte
	inspect func(*loop)
}

// call is a request on its way to the site.
type call struct {
	pending *Pending
	// request is nil for a message without options, of which body says all.
	request *site.Request
	body    []byte
	// deadline is zero unless the call has had to wait for room.
	deadline time.Time
}

// load is an amount of calls or frames.
type load struct{ count, bytes int }

func (l load) plus(size int) load  { return load{l.count + 1, l.bytes + size} }
func (l load) minus(size int) load { return load{l.count - 1, l.bytes - size} }

// fits reports whether there is room for one more. The first always fits.
func (l load) fits(size int, most load) bool {
	return l.count == 0 || l.count < most.count && l.bytes+size <= most.bytes
}

// signal wakes all who wait for a change. The queue's mutex guards it.
type signal struct{ waiters chan struct{} }

func (s *signal) next() <-chan struct{} {
	if s.waiters == nil {
		s.waiters = make(chan struct{})
	}
	return s.waiters
}

func (s *signal) broadcast() {
	if s.waiters != nil {
		close(s.waiters)
		s.waiters = nil
	}
}

// queue carries events to the loop, which takes all that have gathered at once.
// Calls and frames wait for room. Every other event is bounded by its source:
// there is one for each run, commit, link change or blocked caller.
//
// It also says who has the site. Whoever brings an event to an idle site claims that, and
// either takes a turn itself or hands the site to the loop's goroutine. The first spares a
// lone message the waking of a thread, and the second lets a busy site work in parallel.
type queue struct {
	// loop takes the turns, and ready hands the site to its goroutine.
	loop  *loop
	ready chan struct{}

	// turnedAway counts the messages that gave up waiting for room.
	turnedAway atomic.Uint64

	mu      sync.Mutex
	claimed bool
	events  []event
	calls   []call
	// finished is the runs and the commit that have ended. They may overtake the others.
	finished []site.Input
	// refusal is set once the loop has stopped, and sealed while it takes no calls.
	refusal, sealed error

	frames  load
	drained signal

	lastCall uint64
	inFlight load
	// rooms keeps one stuck agent from taking the room of all the others. It has only the calls
	// that found common full, since most peers never have that many and need not count by agent.
	common   load
	rooms    map[string]load
	released signal
}

// newQueue begins with the site claimed, for whoever starts the loop.
func newQueue() *queue {
	return &queue{ready: make(chan struct{}, 1), claimed: true, rooms: map[string]load{}}
}

// unlockAndWake has a turn taken, by the calling goroutine if the site is idle and inline is set.
func (q *queue) unlockAndWake(inline bool) {
	idle := !q.claimed
	q.claimed = true
	q.mu.Unlock()
	switch {
	case idle && inline:
		q.loop.assist(false)
	case idle:
		q.ready <- struct{}{}
	}
}

// yield gives up the site, unless there is more for it to do.
func (q *queue) yield() (idle bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.claimed = len(q.events)+len(q.calls)+len(q.finished) > 0
	return !q.claimed
}

// post never blocks. It drops the event if the loop has stopped.
func (q *queue) post(e event) {
	q.mu.Lock()
	if q.refusal == nil {
		q.events = append(q.events, e)
	}
	q.unlockAndWake(false)
}

// postFinished is post for the end of a run or a commit.
func (q *queue) postFinished(in site.Input, inline bool) {
	q.mu.Lock()
	if q.refusal == nil {
		q.finished = append(q.finished, in)
	}
	q.unlockAndWake(inline)
}

// postFrames is post for one read's bundles, which hold that amount of frames.
// It waits for room.
func (q *queue) postFrames(from addmemory.Site, bundles [][]byte, amount load) {
	q.mu.Lock()
	for q.refusal == nil && !q.frames.fits(amount.bytes, load{queuedFrames, queuedFrameBytes}) {
		drained := q.drained.next()
		q.mu.Unlock()
		<-drained
		q.mu.Lock()
	}
	if q.refusal == nil {
		q.frames = load{q.frames.count + amount.count, q.frames.bytes + amount.bytes}
		q.events = append(q.events, event{from: from, bundles: bundles})
	}
	q.unlockAndWake(amount.bytes <= inlineBytes)
}

// admit numbers a call and queues it, waiting for room until its deadline.
func (q *queue) admit(c *call) error {
	p, agent := c.pending, c.pending.agent
	if p.ctx.Err() != nil {
		return fault.New(fault.Unavailable, "the request to agent %.64q was not sent: %v", agent, p.ctx.Err())
	}
	released, err := q.tryAdmit(c)
	if released == nil {
		return err
	}
	c.deadline = deadline(p.ctx, time.Now())
	expired := time.NewTimer(time.Until(c.deadline))
	defer expired.Stop()
	for released != nil {
		select {
		case <-released:
			released, err = q.tryAdmit(c)
			continue
		case <-expired.C:
		case <-p.ctx.Done():
		}
		if c.request == nil || c.request.Delivers() {
			q.turnedAway.Add(1)
		}
		return fault.New(fault.Overloaded, "too many calls are in flight to agent %.64q or from this peer, and no room was freed in time; try again later", agent)
	}
	return err
}

// tryAdmit returns a channel if there is no room. It is closed when there may be.
func (q *queue) tryAdmit(c *call) (<-chan struct{}, error) {
	q.mu.Lock()
	if refusal := cmp.Or(q.refusal, q.sealed); refusal != nil {
		q.mu.Unlock()
		return nil, refusal
	}
	p, size := c.pending, int(c.pending.size)
	if !q.inFlight.fits(size, load{peerCalls, peerCallBytes}) || !q.takeRoom(p) {
		defer q.mu.Unlock()
		return q.released.next(), nil
	}
	q.lastCall++
	q.inFlight, p.id = q.inFlight.plus(size), q.lastCall
	q.calls = append(q.calls, *c)
	// Calls that follow closely on others gain more by sharing a turn.
	q.unlockAndWake(q.inFlight.count == 1)
	return nil, nil
}

func (q *queue) takeRoom(p *Pending) bool {
	size := int(p.size)
	if p.common = q.common.count < commonCalls && q.common.bytes+size <= commonCallBytes; p.common {
		q.common = q.common.plus(size)
		return true
	}
	room := q.rooms[p.agent]
	if !room.fits(size, load{agentCalls, agentCallBytes}) {
		return false
	}
	q.rooms[p.agent] = room.plus(size)
	return true
}

// release frees the room of calls that have ended.
func (q *queue) release(ended []*Pending) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, p := range ended {
		size := int(p.size)
		q.inFlight = q.inFlight.minus(size)
		if p.common {
			q.common = q.common.minus(size)
		} else if room := q.rooms[p.agent].minus(size); room.count > 0 {
			q.rooms[p.agent] = room
		} else {
			delete(q.rooms, p.agent)
		}
	}
	q.released.broadcast()
}

// take returns all that is queued, and reuses cleared slices for the next.
func (q *queue) take(spentCalls []call, spentEvents []event) ([]call, []event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	calls, events := q.calls, q.events
	q.calls, q.events, q.frames = spentCalls[:0], spentEvents[:0], load{}
	q.drained.broadcast()
	return calls, events
}

// takeFinished is take for the runs and the commit that have ended.
func (q *queue) takeFinished(spent []site.Input) (finished []site.Input) {
	q.mu.Lock()
	defer q.mu.Unlock()
	finished, q.finished = q.finished, spent[:0]
	return finished
}

// seal refuses the calls that follow, or admits them again if refusal is nil.
func (q *queue) seal(refusal error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sealed = refusal
	q.released.broadcast()
}

// close refuses all that follows, and returns the calls that were never taken.
func (q *queue) close(refusal error) []call {
	q.mu.Lock()
	defer q.mu.Unlock()
	calls := q.calls
	q.calls, q.events, q.finished, q.refusal = nil, nil, nil, refusal
	q.drained.broadcast()
	q.released.broadcast()
	return calls
}
