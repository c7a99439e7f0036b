package voter

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// wallClock is one that a test can step.
type wallClock struct{ shift atomic.Int64 }

func (c *wallClock) step(by time.Duration) { c.shift.Add(int64(by)) }

func (c *wallClock) install(p *testPeer) {
	p.cfg.wall = func() time.Time { return time.Now().Round(0).Add(time.Duration(c.shift.Load())) }
}

func TestAClockSetBackDoesNotStallATimeLimit(t *testing.T) {
	for name, restart := range map[string]func(*world, *wallClock){
		"after a restart": func(w *world, c *wallClock) { w.up("abc"); c.step(-time.Hour) },
		"while down":      func(w *world, c *wallClock) { c.step(-time.Hour); w.up("abc") },
	} {
		t.Run(name, func(t *testing.T) {
			var c wallClock
			w := newWorld(t, "abcdefz", on("abc", c.install))
			w.down("ef")
			trip := plan("trip", "def add n 1", "abc add n 1")
			trip.Steps[0].Optional, trip.Steps[0].Timeout = true, 2*time.Second
			w.launch(trip)
			w.down("abc")
			restart(w, &c)
			w.expect("z", "trip", "done skipped 1@a,b,c")
		})
	}
}

func TestAClockSetForwardEndsNoStageAndErasesNothing(t *testing.T) {
	var c wallClock
	g := newGate(t)
	w := newWorld(t, "abcz", running(g.courier), on("abc", c.install))
	w.launch(plan("trip", "abc add n 1", "abc add n 1"))
	g.await(3)
	c.step(2 * limit.VotedRetention)
	g.open()
	w.expect("z", "trip", "done 1@a,b,c 2@a,b,c")
	w.awaitProof("trip")
}

func TestAClockThatIsPutRightLetsNewJourneysIn(t *testing.T) {
	var c wallClock
	c.step(-2 * limit.VotedRetention)
	w := newWorld(t, "abcz", on("abc", c.install))
	c.step(2 * limit.VotedRetention)
	w.launch(plan("trip", "abc add n 1"))
	w.expect("z", "trip", "done 1@a,b,c")
}

func TestAStepsContextEndsWithItsTime(t *testing.T) {
	ended, end := context.WithCancelCause(t.Context())
	w := newWorld(t, "abcz", on("a", func(p *testPeer) {
		p.cfg.StepTimeout = 50 * time.Millisecond
		running(func(step *agentrt.Step, _ agentrt.Message) error {
			<-step.Context().Done()
			end(step.Context().Err())
			return step.Context().Err()
		})(p)
	}))
	w.launch(plan("trip", "abc add n 1"))
	eventually(t, func() error {
		if !errors.Is(context.Cause(ended), context.DeadlineExceeded) {
			return errors.New("the step's context has not run out")
		}
		return nil
	})
}
