package engine_test

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/engine"
)

type idleTask struct{ engine.Slot }

func (*idleTask) Advance() {}

func TestABusySiteWaitsLongerBeforeItRepeats(t *testing.T) {
	d := newDriver(t)
	usual := d.Timing.Resend
	wantWait := func(when string, extra time.Duration) {
		t.Helper()
		var b engine.Backoff
		d.BackOff(&idleTask{}, &b, 0)
		if wait := b.At.Sub(d.Now()) - extra; wait < usual || wait > usual+usual/4 {
			t.Errorf("%s, the first wait is %v, want %v and the usual", when, wait+extra, extra)
		}
	}
	send := func(frames int) {
		for range frames {
			d.send(nil, "x")
		}
	}
	send(255)
	wantWait("with little under way", 0)
	send(4096 - 255)
	wantWait("after 4,096 frames", 400*time.Millisecond)
	d.pass(usual)
	send(100_000)
	wantWait("after very many", d.Timing.ResendMax/2)
	d.pass(2 * usual)
	wantWait("after a pause", 0)
}
