package sim

import (
	"reflect"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// network is how frames and disks behave at present.
type network struct {
	loss, repeat float64
	// delay is the most that a frame takes, but for a straggler.
	delay      time.Duration
	straggling float64
	syncTime   time.Duration
	stepTime   time.Duration
	cut        map[link]bool
	traps      []*trap
	// deaf drops announcements.
	deaf bool

	// frames counts all that were sent, and batches those that carried messages.
	frames, batches int
	// lastFrame is when the latest was sent, lookups aside.
	lastFrame time.Duration
}

type link struct{ from, to *peer }

// trap catches the frames of one type on a link. Nil and "" match anything.
type trap struct {
	link
	frame  string
	drop   bool
	caught []func()
}

func newNetwork() network {
	return network{delay: time.Millisecond, syncTime: time.Millisecond, stepTime: 100 * time.Microsecond, cut: map[link]bool{}}
}

// frameName is what a trap calls a frame. Updates go by the name of the frame that they stand for.
func frameName(frame wire.Frame) string {
	switch frame.(type) {
	case *wire.Updates:
		return "Replicate"
	case *wire.UpdatesStored:
		return "Standing"
	default:
		return reflect.TypeOf(frame).Elem().Name()
	}
}

// transmit sends a frame through its real encoding. Like the transport, it
// drops what is for a suspect.
func (w *world) transmit(from, to *peer, frame wire.Frame) {
	if to == nil || from.suspect[to] {
		return
	}
	data := wire.AppendFrame(nil, frame)
	w.record(to.id, data)
	if w.tap != nil {
		w.tap(from, to, data)
	}
	w.frames++
	switch frame.(type) {
	case *wire.Lookup, *wire.Found:
	default:
		w.lastFrame = w.now
	}
	if r, ok := frame.(*wire.Register); ok {
		w.inspectRegister(from, r)
	}
	if b, ok := frame.(*wire.Batch); ok && len(b.Messages) > 0 {
		w.batches++
	}

	d := w.linkDice(from, to)
	era := from.era
	deliver := func() {
		w.after(w.latency(d), func() {
			// No frame outlasts the restoring of its sender's folder.
			if from.era == era {
				w.deliver(from, to, data)
			}
		})
	}
	for _, t := range w.traps {
		if (t.from == nil || t.from == from) && (t.to == nil || t.to == to) && (t.frame == "" || t.frame == frameName(frame)) {
			if !t.drop {
				t.caught = append(t.caught, deliver)
			}
			return
		}
	}
	if w.cut[link{from, to}] || d.chance(w.loss) {
		return
	}
	deliver()
	for d.chance(w.repeat) {
		deliver()
	}
}

func (w *world) linkDice(from, to *peer) dice {
	d, found := w.links[link{from, to}]
	if !found {
		d = w.dice(from.id, to.id)
		w.links[link{from, to}] = d
	}
	return d
}

func (w *world) latency(d dice) time.Duration {
	if d.chance(w.straggling) {
		// Long enough to outlast a stream, a mark and a tombstone.
		return d.between(0, 2*w.timing.Mark>>d.IntN(8))
	}
	return d.between(w.delay/4, w.delay)
}

func (w *world) deliver(from, to *peer, data []byte) {
	switch {
	case !to.up():
	case to.paused():
		to.later(0, func() { w.deliver(from, to, data) })
	default:
		frame, err := to.site.Decode(slices.Clone(data))
		if err != nil {
			w.failf("wire", "peer %s sent what %s cannot read: %v", from.name, to.name, err)
			return
		}
		to.step(site.Received{From: from.id, Frame: frame})
	}
}

func (w *world) announce(from *peer, frame wire.Frame) {
	for _, to := range w.peers {
		if to != from && !w.deaf {
			w.transmit(from, to, frame)
		}
	}
}

// release lets go of all that the traps have caught, and removes them.
func (w *world) release() {
	for _, t := range w.traps {
		for _, deliver := range t.caught {
			deliver()
		}
	}
	w.traps = nil
}

// silence is the longest that a peer takes to suspect one that has gone quiet.
const silence = 3 * time.Second

// hears is the truth that a peer's failure detector tends to.
func (p *peer) hears(other *peer) bool {
	return other.running() && !p.w.cut[link{other, p}]
}

// watchLinks has each peer notice, after a while, what has changed.
func (w *world) watchLinks() {
	for _, p := range w.peers {
		for _, other := range w.everyone {
			if p == other || !p.up() || p.suspect[other] != p.hears(other) {
				continue
			}
			delay := p.between(0, 10*w.delay)
			if other.up() && !p.hears(other) {
				delay = p.between(silence/2, silence)
			}
			p.later(delay, func() {
				if up := p.hears(other); p.suspect[other] == up {
					p.suspect[other] = !up
					p.step(site.Link{Site: other.id, Up: up})
				}
			})
		}
	}
}
