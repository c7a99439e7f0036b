package engine

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Outgoing is a frame for another site. It may be lost.
type Outgoing struct {
	To    addmemory.Site
	Frame wire.Frame
	// Size is an estimate of its encoding's.
	Size int
}

// Small reports whether the frame must be encoded before the next outputs are taken. A
// large one never changes, and so can be encoded at leisure.
func (o *Outgoing) Small() bool { return o.Size <= wire.BundleBytes }

// Result ends a caller's request.
type Result struct {
	Call  uint64
	Fault *fault.Error
	// Reply, and the bodies in Page, may be shared: copy before changing them.
	Reply []byte
	Host  addmemory.Site
	Hops  int
	Path  []addmemory.Site
	// Agent answers a spawn, a move, an upgrade, a locate and a recovery.
	Agent *wire.Info
	// Page answers a read of a mailbox.
	Page *wire.Page
}

// OwnCalls and above number the calls that a site makes for itself.
const OwnCalls = 1 << 63

// Outputs have passed their gates.
type Outputs struct {
	Frames []Outgoing
	// Announcements go to every other member, as well as can be.
	Announcements []wire.Frame
	Results       []Result
}

type outputs struct {
	// queue has yet to be held against its gates.
	queue, spareQueue []output
	// parked waits for commits synced+1 and synced+2.
	parked [2][]output
	// taken is what the driver was last given.
	passed, taken Outputs
	traffic       traffic
}

// output is a frame for a site, a frame for all (to is zero), a result, or
// something to do here.
type output struct {
	gate   *Gate
	to     addmemory.Site
	frame  wire.Frame
	result *Result
	then   func()
	// light is set if it adds nothing to a commit, and so need not wait while that is full.
	light bool
}

// Send queues a frame, which may be for this site. The gate is nil if the frame
// reveals nothing that a crash could take back.
func (e *Engine) Send(g *Gate, to addmemory.Site, frame wire.Frame) {
	if to != 0 {
		e.queue = append(e.queue, output{gate: g, to: to, frame: frame})
		e.countFrame(to)
	}
}

// Announce queues a frame for every other member.
func (e *Engine) Announce(g *Gate, frame wire.Frame) {
	e.queue = append(e.queue, output{gate: g, frame: frame})
}

// Answer queues a result. The gate may be nil.
func (e *Engine) Answer(g *Gate, result Result) {
	switch {
	case result.Call >= OwnCalls:
		e.loopback.Answer(result)
	case g == nil:
		e.passed.Results = append(e.passed.Results, result)
	default:
		e.queue = append(e.queue, output{gate: g, result: new(result)})
	}
}

// Once calls then when a gate has opened.
func (e *Engine) Once(g *Gate, then func()) { e.queue = append(e.queue, output{gate: g, then: then}) }

// Observe is Once for a function that writes nothing. It is called even while the next
// commit is full.
func (e *Engine) Observe(g *Gate, then func()) {
	e.queue = append(e.queue, output{gate: g, then: then, light: true})
}

// passGates runs after the tasks, so it does not matter whether they note a
// change before or after they queue the output that reveals it.
func (e *Engine) passGates() {
	queue := e.queue
	e.queue = e.spareQueue
	var deferred []output
	for _, o := range queue {
		switch {
		case e.CommitFull() && !o.light:
			deferred = append(deferred, o)
		case o.gate != nil && o.gate.group.withhold(o):
		case o.gate != nil && o.gate.commit > e.synced:
			parked := &e.parked[o.gate.commit-e.synced-1]
			o.gate = nil
			*parked = append(*parked, o)
		case o.then != nil:
			o.then()
		case o.result != nil:
			e.passed.Results = append(e.passed.Results, *o.result)
		case o.to == 0:
			e.passed.Announcements = append(e.passed.Announcements, o.frame)
		case o.to == e.Self.Site:
			e.loopback.Receive(o.to, o.frame)
		default:
			e.passed.Frames = append(e.passed.Frames, Outgoing{To: o.to, Frame: o.frame, Size: wire.FrameSize(o.frame)})
		}
	}
	if deferred != nil {
		e.queue = append(deferred, e.queue...)
	}
	e.spareQueue = Reuse(queue)
}

// TakeOutputs returns what has passed its gates. It is valid until the next call.
func (e *Engine) TakeOutputs() Outputs {
	spent := e.taken
	for i := range spent.Frames {
		if out := &spent.Frames[i]; out.Small() {
			e.recycle(out.Frame)
		}
	}
	e.taken = e.passed
	e.passed = Outputs{Reuse(spent.Frames), Reuse(spent.Announcements), Reuse(spent.Results)}
	return e.taken
}

func (e *Engine) recycle(frame wire.Frame) {
	switch f := frame.(type) {
	case *wire.Batch:
		e.Spares.KeepBatch((*router.Batch)(f))
	case *wire.Receipt:
		e.Spares.KeepReceipt((*router.Receipt)(f))
	}
}
