package router_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
)

const (
	origin, previous addmemory.Site = 8, 7
	keep                            = 8 * time.Second
)

var streamID = router.Stream{Opened: 1}

// relay is a forwarder, and all that it can see of its site.
type relay struct {
	pointers, hints addmemory.Memory
	down            []addmemory.Site
	delivery        router.Delivery
	over, inTransit bool
	halted, detains bool
	// own is set if the stream starts here.
	own    bool
	detour int
	news   uint64
	now    time.Time

	router    *router.Router
	forwarder *router.Forwarder
	log       []string
	forwarded *router.Batch
}

func (r relay) open() *relay {
	r.now = epoch
	r.router = router.New(&r, func() time.Time { return r.now }, keep)
	r.forwarder = r.router.NewForwarder("x", &r, &r)
	return &r
}

func (r *relay) Alive(site addmemory.Site) bool   { return !slices.Contains(r.down, site) }
func (r *relay) Detour(router.Stream) (int, bool) { return r.detour, r.own }
func (r *relay) Pointers() addmemory.Memory       { return r.pointers }
func (r *relay) FirstHops() addmemory.Memory      { return slices.Concat(r.hints, r.pointers) }
func (r *relay) Over(uint64) bool                 { return r.over }
func (r *relay) InTransit(uint64) bool            { return r.inTransit }
func (r *relay) News() uint64                     { return r.news }
func (r *relay) RepeatEnd()                       { r.log = append(r.log, "repeat the end") }
func (r *relay) Has(uint64) bool                  { return r.delivery != router.Elsewhere }
func (r *relay) Halted(uint64) bool               { return r.halted }
func (r *relay) AwaitsHost(uint64, bool) bool     { return r.detains }
func (r *relay) Touch()                           {}

func (r *relay) Deliver(*router.Batch) router.Delivery {
	if r.delivery == router.Taken {
		r.log = append(r.log, "deliver")
	}
	return r.delivery
}

func (r *relay) Send(to addmemory.Site, frame router.Frame) {
	var what string
	switch f := frame.(type) {
	case *router.Batch:
		what, r.forwarded = "batch", f
	case *router.Receipt:
		what = map[router.Status]string{router.DeadEnd: "dead end", router.Halted: "halted"}[f.Status]
	case *router.Confirm:
		what = "confirm"
	case *router.Clear:
		what = "clear"
	}
	r.log = append(r.log, fmt.Sprint(what, " to ", to))
}

// want checks what the forwarder has done since the last call, and how many messages it keeps.
func (r *relay) want(t *testing.T, log string, held int) {
	t.Helper()
	r.forwarder.Advance()
	if got := strings.Join(r.log, ", "); got != log || r.router.Held() != held {
		t.Errorf("got %q with %d held, want %q with %d", got, r.router.Held(), log, held)
	}
	r.log = nil
}

// batch is message 1, after one hop.
func batch(mode router.Mode) *router.Batch {
	return &router.Batch{Name: "x", Birth: 1, Stream: streamID, Origin: origin, Mode: mode, Copy: 1, Hops: 1, Messages: []router.Message{{Seq: 1}}}
}

func TestABatchIsDeliveredForwardedHeldOrReturned(t *testing.T) {
	const simple, failover, flood = router.Simple, router.Failover, router.Flood
	two, first, both := trail(1, 2), []addmemory.Site{1}, []addmemory.Site{1, 2}
	for name, test := range map[string]struct {
		mode   router.Mode
		site   relay
		change func(*router.Batch)
		log    string
		held   int
	}{
		"the agent is here":            {mode: simple, site: relay{delivery: router.Taken, pointers: two}, log: "deliver"},
		"the agent cannot answer yet":  {mode: failover, site: relay{delivery: router.Later}, held: 1},
		"simple takes the newest":      {mode: simple, site: relay{pointers: two}, log: "batch to 1"},
		"simple waits for the newest":  {mode: simple, site: relay{pointers: two, down: first}, held: 1},
		"failover takes the newest":    {mode: failover, site: relay{pointers: two}, log: "batch to 1"},
		"failover passes a suspect":    {mode: failover, site: relay{pointers: two, down: first}, log: "batch to 2"},
		"failover with only suspects":  {mode: failover, site: relay{pointers: two, down: both}, log: "dead end to 8"},
		"flood takes all":              {mode: flood, site: relay{pointers: two}, log: "confirm to 7, batch to 1, batch to 2", held: 1},
		"flood ends at the agent":      {mode: flood, site: relay{delivery: router.Taken}, log: "confirm to 7, deliver"},
		"no pointer":                   {mode: simple, log: "dead end to 8"},
		"the agent is in transit":      {mode: failover, site: relay{inTransit: true}, held: 1},
		"the agent has ended":          {mode: failover, site: relay{pointers: two, over: true}, log: "dead end to 8"},
		"a halted replica detains it":  {mode: failover, site: relay{pointers: two, halted: true, detains: true}, log: "halted to 8", held: 1},
		"a relay ignores its hints":    {mode: failover, site: relay{hints: two, own: true}, log: "dead end to 8"},
		"a sender starts from a hint":  {failover, relay{hints: two, own: true}, func(b *router.Batch) { b.Hops = 0 }, "batch to 1", 0},
		"a sender makes a detour":      {failover, relay{pointers: two, own: true, detour: 1}, func(b *router.Batch) { b.Hops = 0 }, "batch to 2", 0},
		"a probe for an ended agent":   {failover, relay{over: true}, func(b *router.Batch) { b.Probe = true }, "repeat the end, dead end to 8", 0},
		"pointers to some other birth": {failover, relay{pointers: two}, func(b *router.Batch) { b.Birth = 2 }, "dead end to 8", 0},
		"too many hops":                {failover, relay{pointers: two}, func(b *router.Batch) { b.Hops = limit.Hops }, "dead end to 8", 0},
	} {
		t.Run(name, func(t *testing.T) {
			r, b := test.site.open(), batch(test.mode)
			if test.change != nil {
				test.change(b)
			}
			r.forwarder.Receive(previous, b)
			r.want(t, test.log, test.held)

			// A sender's shortcut must do just what the router would have.
			r, b = test.site.open(), batch(test.mode)
			r.own, b.Hops = true, 0
			r.forwarder.Receive(origin, b)
			short := *b
			if hop := r.forwarder.FirstHop(&short, r.detour); hop.Site != 0 {
				short.Take(hop)
				r.want(t, fmt.Sprint("batch to ", hop.Site), 0)
				if !reflect.DeepEqual(&short, r.forwarded) {
					t.Errorf("the shortcut sends %+v, and the router %+v", short, r.forwarded)
				}
			}
		})
	}
}

func TestABatchThatComesBackDoesNotLoop(t *testing.T) {
	for mode, log := range map[router.Mode]string{
		router.Simple: "dead end to 8", router.Failover: "dead end to 8", router.Flood: "confirm to 1, dead end to 8",
	} {
		there, back := relay{pointers: trail(1)}.open(), relay{pointers: trail(1, 2)}.open()
		there.forwarder.Receive(previous, batch(mode))
		back.forwarder.Receive(1, there.forwarded)
		back.want(t, log, 0)
	}
}

func TestAHeldBatchGoesOnWithTheNews(t *testing.T) {
	r := relay{inTransit: true}.open()
	r.forwarder.Receive(previous, batch(router.Failover))
	r.news++
	r.want(t, "", 1)
	r.pointers, r.inTransit = trail(3), false
	r.want(t, "", 1)
	r.news++
	r.want(t, "batch to 3", 0)
}

func TestAFloodsCopyIsKeptUntilEverySiteConfirmsIt(t *testing.T) {
	r, confirm := relay{pointers: trail(1, 2), down: []addmemory.Site{2}}.open(), &router.Confirm{Stream: streamID, Copy: 1}
	r.forwarder.Receive(previous, batch(router.Flood))
	r.want(t, "confirm to 7, batch to 1", 1)
	r.forwarder.ReceiveConfirm(1, confirm)
	r.down = nil
	r.forwarder.Reconnect(1)
	r.forwarder.Reconnect(2)
	r.want(t, "batch to 2", 1)
	r.forwarder.ReceiveConfirm(2, confirm)
	r.want(t, "", 0)

	// The same copy, by another path, goes no further.
	r.forwarder.Receive(6, batch(router.Flood))
	r.want(t, "confirm to 6", 0)
}

func TestAClearFollowsTheFloodAndStopsItsLateCopies(t *testing.T) {
	r := relay{pointers: trail(1, 2)}.open()
	r.forwarder.Receive(previous, batch(router.Flood))
	r.forwarder.ReceiveClear(&router.Clear{Stream: streamID, Low: 1})
	r.want(t, "confirm to 7, batch to 1, batch to 2", 1)
	r.forwarder.ReceiveClear(&router.Clear{Stream: streamID, Low: 2})
	r.want(t, "clear to 1, clear to 2", 0)
	r.forwarder.Receive(6, batch(router.Flood))
	r.want(t, "confirm to 6", 0)
}

func TestCopiesExpire(t *testing.T) {
	for mode, site := range map[router.Mode]relay{router.Simple: {inTransit: true}, router.Flood: {pointers: trail(1)}} {
		r := site.open()
		r.forwarder.Receive(previous, batch(mode))
		for wake := r.forwarder.Advance(); r.forwarder.Active() && r.now.Sub(epoch) < 2*keep; wake = r.forwarder.Advance() {
			if !wake.After(r.now) {
				t.Fatalf("%s: a copy is kept, and the next advance is due at %v", mode, wake)
			}
			r.now = wake
		}
		if kept := r.now.Sub(epoch); kept < keep || kept > keep+keep/4 || r.router.Held() != 0 {
			t.Errorf("%s: %d are held after %v, want none after about %v", mode, r.router.Held(), kept, keep)
		}
	}
}
