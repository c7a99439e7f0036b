package stream_test

import (
	"flag"
	"log"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// TestMain makes a run repeatable. Pass -rapid.seed for other cases.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1000"} {
		if err := flag.Set(name, value); err != nil {
			log.Fatal(err)
		}
	}
	m.Run()
}

var (
	epoch   = time.Unix(1_700_000_000, 0)
	anyMode = rapid.SampledFrom([]router.Mode{router.Failover, router.Simple, router.Flood})
)

func newInbox() *stream.Inbox { return &stream.Inbox{Changed: func(router.Stream, uint64) {}} }

func streamAt(opened time.Time) router.Stream {
	return router.Stream{Opened: uint64(opened.UnixNano()), Nonce: 1}
}

// link joins the two ends of a stream. Its slices are what is on the way.
type link struct {
	t        *rapid.T
	out      stream.Outbox
	in       *stream.Inbox
	batches  []*router.Batch
	receipts []*router.Receipt

	ran       []uint64
	abandoned map[uint64]bool
}

func (l *link) transmit(fill func(*router.Batch)) {
	b := &router.Batch{Stream: l.out.Stream, Low: l.out.Low()}
	fill(b)
	l.batches = append(l.batches, b)
}

func (l *link) send() {
	if l.out.Next() != nil {
		l.transmit(func(b *router.Batch) { l.out.Take(b) })
	}
}

func (l *link) probe() {
	if flying, _ := l.out.InFlight(); flying > 0 {
		l.transmit(l.out.Probe)
	}
}

func (l *link) admit(b *router.Batch) {
	if r, _ := l.in.Admit(b, epoch); r != nil {
		l.receipts = append(l.receipts, r)
	}
}

// run echoes up to count messages of the first waiting batch.
func (l *link) run(count int) {
	if l.in.Count(router.Steps) == 0 {
		return
	}
	messages := l.in.Waiting(router.Steps)[0].Messages
	var results []router.Result
	for _, m := range messages[:min(count, len(messages))] {
		if len(l.ran) > 0 && m.Seq <= l.ran[len(l.ran)-1] {
			l.t.Fatalf("message %d runs after %v", m.Seq, l.ran)
		}
		l.ran = append(l.ran, m.Seq)
		results = append(results, router.Result{Seq: m.Seq, Reply: m.Body})
	}
	l.in.Finish(router.Steps, results, epoch)
	l.receipts = append(l.receipts, &router.Receipt{Results: results})
}

func (l *link) receive(r *router.Receipt) {
	for _, result := range r.Results {
		if p := l.out.Find(result.Seq); p != nil {
			if !slices.Equal(result.Reply, p.Body) {
				l.t.Fatalf("message %q got the reply %q", p.Body, result.Reply)
			}
			l.out.Remove(p)
		}
	}
	if r.Status == router.Probed {
		l.out.Probed(r.Through)
	}
}

// mishandle picks anything on the way, and loses it, delivers it, or delivers a copy.
func mishandle[T any](t *rapid.T, way *[]T, deliver func(T)) {
	if len(*way) == 0 {
		return
	}
	i := rapid.IntRange(0, len(*way)-1).Draw(t, "which")
	fate := rapid.SampledFrom([]string{"deliver", "repeat", "lose"}).Draw(t, "fate")
	if fate != "lose" {
		deliver((*way)[i])
	}
	if fate != "repeat" {
		*way = slices.Delete(*way, i, i+1)
	}
}

// settle stops the faults. One round can go to a stale probe, one to learning
// what is missing, and one to sending it.
func (l *link) settle() {
	for range 3 {
		for l.out.Next() != nil {
			l.send()
		}
		l.probe()
		for _, b := range l.batches {
			l.admit(b)
		}
		for l.in.Count(router.Steps) > 0 {
			l.run(1)
		}
		for _, r := range l.receipts {
			l.receive(r)
		}
		l.batches, l.receipts = nil, nil
	}
}

func TestMessagesRunOnceAndInOrderOverABadLink(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := &link{t: t, in: newInbox(), abandoned: map[uint64]bool{}}
		l.out.Bind(streamAt(epoch), 1)
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				// A change of mode ends a batch.
				for _, mode := range rapid.SliceOfN(anyMode, 1, 4).Draw(t, "modes") {
					l.out.Push(&stream.Pending{Message: router.Message{Body: strconv.AppendUint(nil, l.out.Last+1, 10)}, Mode: mode})
				}
				l.send()
			},
			"abandon": func(t *rapid.T) {
				if queue := l.out.Queue(); len(queue) > 0 {
					p := queue[rapid.IntRange(0, len(queue)-1).Draw(t, "which")]
					l.abandoned[p.Seq] = p.Sent
					l.out.Remove(p)
				}
			},
			"send":    func(*rapid.T) { l.send() },
			"probe":   func(*rapid.T) { l.probe() },
			"batch":   func(t *rapid.T) { mishandle(t, &l.batches, l.admit) },
			"receipt": func(t *rapid.T) { mishandle(t, &l.receipts, l.receive) },
			"run":     func(t *rapid.T) { l.run(rapid.IntRange(1, 3).Draw(t, "count")) },
		})
		l.settle()

		for seq := uint64(1); seq <= l.out.Last; seq++ {
			// One that was abandoned after it was sent may have run or not.
			sent, abandoned := l.abandoned[seq]
			if ran := slices.Contains(l.ran, seq); !sent && ran == abandoned {
				t.Fatalf("message %d: abandoned %t, but %v ran", seq, abandoned, l.ran)
			}
		}
		if flying, bytes := l.out.InFlight(); len(l.out.Queue()) != 0 || l.out.Size() != 0 || flying != 0 || bytes != 0 {
			t.Fatalf("left are %d messages of %d bytes, with %d of %d bytes in flight", len(l.out.Queue()), l.out.Size(), flying, bytes)
		}
	})
}

func TestLateCopiesAreRefusedAfterTheirMarksExpire(t *testing.T) {
	const lifetime, pinnedLifetime = time.Hour, 10 * time.Hour
	rapid.Check(t, func(t *rapid.T) {
		in := newInbox()
		var batches []*router.Batch
		// The senders' clocks are up to two hours out, either way.
		for _, skew := range rapid.SliceOfNDistinct(rapid.IntRange(-120, 120), 1, 6, rapid.ID).Draw(t, "skews") {
			b := &router.Batch{
				Stream: streamAt(epoch.Add(time.Duration(skew) * time.Minute)), Low: 1,
				Messages: []router.Message{{Seq: 1, Durable: rapid.Bool().Draw(t, "durable")}},
			}
			in.Admit(b, epoch)
			in.Finish(router.Steps, []router.Result{{Seq: 1}}, epoch)
			batches = append(batches, b)
		}
		idle := time.Duration(rapid.IntRange(0, 26).Draw(t, "half hours")) * 30 * time.Minute
		now := epoch.Add(idle)
		in.Expire(now, lifetime, pinnedLifetime)

		for _, b := range batches {
			m, due := &b.Messages[0], lifetime
			if m.Durable {
				due = pinnedLifetime
			}
			due += max(0, time.Unix(0, int64(b.Stream.Opened)).Sub(epoch))
			marked := in.Mark(b.Stream) != nil
			if marked != (idle < due) {
				t.Fatalf("after %v, a mark due at %v is there: %t", idle, due, marked)
			}
			r, repeats := in.Admit(b, now)
			if repeats != 1 || in.Count(router.Steps) != 0 {
				t.Fatalf("a late copy of %v was queued", b.Stream)
			}
			if !marked && (r == nil || r.Status != router.Closed || !r.Horizon.Doubts(b.Stream, m)) {
				t.Fatalf("the receipt %+v does not say that %v may have run", r, b.Stream)
			}
		}
		fresh := &router.Batch{Stream: router.Stream{Opened: uint64(now.UnixNano()), Nonce: 2}, Low: 1, Messages: []router.Message{{Seq: 1}}}
		if r, _ := in.Admit(fresh, now); in.Count(router.Steps) != 1 {
			t.Fatalf("a new stream was refused with %+v", r)
		}
	})
}
