package host_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/agentrt/host/hosttest"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

const failed = string(fault.HandlerFailed)

// fixture is one site with the counters x and y, and a stream to x.
type fixture struct {
	*hosttest.Cluster
	*hosttest.Stream
	t    *testing.T
	x, y *wire.Info
}

func newFixture(t *testing.T, level agentrt.Protection) *fixture {
	f := &fixture{Cluster: hosttest.NewCluster(t, 1, nil), t: t}
	f.x = f.site().Spawn("x", agentrt.Spec{Kind: "counter", Protect: level})
	f.y = f.site().Spawn("y", agentrt.Spec{Kind: "counter", Protect: agentrt.Memory})
	f.Stream = f.NewStream(f.x)
	return f
}

func (f *fixture) site() *hosttest.Site { return f.At(1) }

func (f *fixture) send(messages ...router.Message) { f.Deliver(f.Batch(1, messages...)) }

// want checks all the results on the stream so far.
func (f *fixture) want(results ...string) {
	f.t.Helper()
	if got := f.Results(); !slices.Equal(got, results) {
		f.t.Fatalf("the results are %q, want %q", got, results)
	}
}

// wantNext takes one more step of a counter, and checks its number.
func (f *fixture) wantNext(agent *wire.Info, number string) {
	f.t.Helper()
	s := f.NewStream(agent)
	s.Send(1, 1, "")
	if got := s.Results(); !slices.Equal(got, []string{number}) {
		f.t.Fatalf("the next step of %s gave %q, want %s", agent.Name, got, number)
	}
}

func (f *fixture) lastReceipt() router.Receipt {
	f.t.Helper()
	if len(f.Receipts) == 0 {
		f.t.Fatal("there is no receipt")
	}
	return f.Receipts[len(f.Receipts)-1]
}

func TestReceiptAndSendsWaitForTheCommit(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	// With the stream to y open, a send waits for nothing but its own step.
	f.Send(1, 1, "tell")
	f.site().SlowDisk = true
	f.Send(1, 2, "tell")
	f.Run(time.Second)
	f.want("1")
	f.wantNext(f.y, "2")

	f.site().SlowDisk = false
	f.Settle()
	f.want("1", "2")
	f.wantNext(f.y, "4")
}

func TestMemoryAgentWaitsForNoDisk(t *testing.T) {
	f := newFixture(t, agentrt.Memory)
	f.site().SlowDisk = true
	f.Send(1, 1, "")
	f.want("1")
}

func TestMessagesRunOnceAndInOrder(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	f.Send(1, 2, "")
	f.want()
	for _, seq := range []uint64{1, 1, 2, 3} {
		f.Send(1, seq, "")
	}
	f.want("1", "2", "3")
}

func TestFailedHandlerChangesNothing(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	f.send(router.Message{Seq: 1}, router.Message{Seq: 2, Body: []byte("fail")}, router.Message{Seq: 3})
	f.want("1", failed, "2")
	f.Run(time.Minute)
	f.wantNext(f.x, "3")
	f.wantNext(f.y, "1")
}

func TestIdempotencyKeyGivesTheFirstReplyAgain(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	f.send(router.Message{Seq: 1, Key: "k"}, router.Message{Seq: 2, Key: "k"})
	f.want("1", "1")

	f.site().Restart()
	f.Stream = f.NewStream(f.x)
	f.send(router.Message{Seq: 1, Key: "k"}, router.Message{Seq: 2, Key: "k", Body: []byte("other")}, router.Message{Seq: 3, Key: "new"})
	f.want("1", string(fault.Invalid), "2")
}

func TestDiskAgentRestartsFromItsLastCommit(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	f.Send(1, 1, "")
	f.site().SlowDisk = true
	f.Send(1, 2, "")
	f.site().Restart()
	// The step that had a receipt is a repeat, and the other runs again.
	f.send(router.Message{Seq: 1}, router.Message{Seq: 2})
	f.want("1", "2")
	f.wantNext(f.x, "3")
}

func TestMemoryAgentIsReportedLostAfterARestart(t *testing.T) {
	f := newFixture(t, agentrt.Memory)
	f.site().Restart()
	delivery := f.Send(1, 1, "")
	if absence := f.site().Entry("x").Absence(); delivery != router.Elsewhere || absence.Code != fault.AgentLost {
		t.Errorf("the delivery is %v, and the directory says: %v", delivery, absence)
	}
}

func TestTimerFiresOnceAcrossRestarts(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	f.Send(1, 1, "timer")
	f.site().Restart()
	f.Run(time.Second - time.Millisecond)
	f.wantNext(f.x, "2")
	f.Run(time.Millisecond)
	f.wantNext(f.x, "4")
	f.site().Restart()
	f.Run(time.Minute)
	f.wantNext(f.x, "5")
}

func TestFailingDurableMessageStallsItsStreamUntilItsTimeIsUp(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	try := func() router.Receipt {
		f.send(router.Message{Seq: 1, Durable: true, Body: []byte("fail")}, router.Message{Seq: 2, Durable: true, Op: router.OpAsk})
		return f.lastReceipt()
	}
	receipt := try()
	f.want()
	if failing := slices.Collect(f.site().Host.Failing("")); receipt.Through != 1 || len(failing) != 1 || failing[0].Agent != "x" {
		t.Fatalf("the receipt is %+v, and the failing steps are %+v", receipt, failing)
	}
	f.wantNext(f.x, "1")

	var waited time.Duration
	for tries := 0; receipt.Status == router.Stalled && tries < 100; tries++ {
		f.Run(receipt.Pause)
		waited += receipt.Pause
		receipt = try()
	}
	f.want(failed, "2")
	if failing := slices.Collect(f.site().Host.Failing("")); waited != hosttest.RetryFor || len(failing) > 0 {
		t.Errorf("it was given up after %v, and the failing steps are %+v", waited, failing)
	}
}

func TestStepThatOverranFailsOnce(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	s := f.site()
	s.Paused = true
	f.send(router.Message{Seq: 1}, router.Message{Seq: 2, Key: "k"}, router.Message{Seq: 3})
	s.Paused = false
	s.Host.Abandon(s.Runs[0], 1, time.Second)
	// The handler goes on, but its draft counts for nothing.
	s.Runs[0].Execute(nil, func() bool { return true })
	f.Settle()
	f.want("1", failed, "2")
	// This is the same step, since it has the same key.
	f.send(router.Message{Seq: 4, Key: "k"})
	f.want("1", failed, "2", "3")
}

func TestStepThatKeepsKillingItsHostIsFailed(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	resend := func() {
		b := f.Batch(1, router.Message{Seq: 1}, router.Message{Seq: 2})
		b.Repeat = true
		f.Deliver(b)
	}
	for deaths := range limit.Deaths {
		f.site().Paused = true
		resend()
		other := f.site().Spawn(strings.Repeat("z", deaths+1), agentrt.Spec{Kind: "counter", Protect: agentrt.Memory})
		f.NewStream(other).Send(1, 1, "")
		// On its last try the step has the site to itself.
		alone := !slices.ContainsFunc(f.site().Runs, func(r *host.Run) bool { return r.Agent != "x" })
		if len(f.site().Runs) == 0 || alone != (deaths == limit.Deaths-1) {
			t.Fatalf("after %d deaths there are %d runs", deaths, len(f.site().Runs))
		}
		f.site().Restart()
	}
	resend()
	f.want(failed, "1")
}

func TestStopLeavesRemainsThatAnswerSenders(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Memory, agentrt.Disk} {
		t.Run(string(level), func(t *testing.T) {
			f := newFixture(t, level)
			wantEnded := func(when string) {
				t.Helper()
				if r := f.lastReceipt(); r.Status != router.Ended || r.Through != 1 {
					t.Fatalf("%s the receipt is %+v, want an end after message 1", when, r)
				}
				f.Receipts = nil
			}
			f.Send(1, 1, "")
			orders := f.NewStream(f.x)
			orders.Deliver(orders.Batch(1, router.Message{Seq: 1, Op: router.OpStop}))
			wantEnded("at the stop")

			f.site().Restart()
			f.Run(f.site().Engine.Timing.Mark - time.Second)
			f.Receipts = nil
			f.Send(1, 2, "")
			wantEnded("after a restart")

			f.Run(2 * time.Second)
			for key := range f.site().Store {
				if strings.HasPrefix(key, string(wire.PartsPrefix("x", f.x.Counter.Birth))) {
					t.Errorf("the remains have expired, but the store has %q", key)
				}
			}
		})
	}
}

func TestAStopCanLeaveOneKindAlone(t *testing.T) {
	f := newFixture(t, agentrt.Disk)
	f.send(router.Message{Seq: 1, Op: router.OpStop, Body: []byte("counter")})
	f.want(string(fault.Conflict))
	f.wantNext(f.x, "1")

	f.send(router.Message{Seq: 2, Op: router.OpStop, Body: []byte("another kind")})
	if f.site().Entry("x").Present() {
		t.Error("the agent is still here")
	}
}

func TestTheOutcomesOfALostGuardedAgentOutlastARestart(t *testing.T) {
	c := hosttest.NewCluster(t, 2, nil)
	const place = 2
	outcome := wire.Part{Key: wire.PartKey{Class: wire.OutcomePart, Text: "tx"}, Value: wire.OwedFormat.Encode(&wire.Owed{Place: place})}
	n := c.At(1).Name("x")
	n.Agents.Decode(wire.Header{Birth: 1, Kind: "counter", Protect: agentrt.Guarded}, []wire.Part{outcome}).KeepOutcomes()
	n.Unit.Save()
	c.Settle()

	c.At(1).Restart()
	c.Sent = nil
	c.At(1).Name("x")
	c.Settle()
	if len(enginetest.Frames[*wire.Outcome](c.Cluster.Cluster)) == 0 {
		t.Error("the place is no longer told of the step")
	}
}
