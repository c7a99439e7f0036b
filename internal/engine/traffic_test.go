package engine_test

import (
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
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

// crowd sends enough frames for one echo, and returns that as it would come back.
func crowd(t *testing.T, d driver) *wire.Echo {
	t.Helper()
	for range 256 {
		d.Send(nil, 2, &wire.Lookup{})
	}
	d.Advance()
	frames := d.TakeOutputs().Frames
	echo, sent := frames[len(frames)-1].Frame.(*wire.Echo)
	if !sent || len(frames) != 257 {
		t.Fatalf("%d frames left, and the last is a %T", len(frames), frames[len(frames)-1].Frame)
	}
	d.ReceiveEcho(2, echo)
	d.Advance()
	returned, _ := d.TakeOutputs().Frames[0].Frame.(*wire.Echo)
	return returned
}

func TestRepeatsWaitTwiceAsLongAsAnEchoTook(t *testing.T) {
	d := newDriver(t)
	task, b, took := &idleTask{}, &engine.Backoff{}, 3*time.Second
	d.Due(task, b)
	echo := crowd(t, d)
	d.pass(took)
	d.ReceiveEcho(2, &wire.Echo{Boot: echo.Boot + 1, Returned: true})
	if got := d.Crowding(); got != 0 {
		t.Fatalf("the echo of another start adds %v", got)
	}
	d.ReceiveEcho(2, echo)
	if got := d.Crowding(); got != 2*took {
		t.Fatalf("the echo adds %v, want %v", got, 2*took)
	}
	if d.Due(task, b) {
		t.Fatal("a wait that began before the site was crowded was not lengthened")
	}
	d.pass(took + 2*d.Timing.Resend)
	if !d.Due(task, b) || d.Crowding() != 0 {
		t.Fatalf("after a pause the attempt is not due, or %v is still added", d.Crowding())
	}
}
