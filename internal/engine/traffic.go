package engine

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
)

// traffic counts the frames that the site has sent lately. A site that sends many has them
// waiting in queues, its own and the others'. If it took those waits for losses, its repeats
// would lengthen them until little else got done.
type traffic struct {
	// period numbers the present one, of Timing.Resend each.
	period            int64
	current, previous int
	// delay is the longest that an echo has lately taken. It counts until the uptime delayEnds.
	delay, delayEnds time.Duration
}

const (
	// Each crowdFrames frames of the last two periods add crowdWait to a wait for an answer.
	crowdFrames = 256
	crowdWait   = 25 * time.Millisecond
)

func (e *Engine) recentTraffic() *traffic {
	t := &e.traffic
	if uptime := e.Uptime(); uptime >= time.Duration(t.period+1)*e.Timing.Resend {
		period := int64(uptime / e.Timing.Resend)
		if t.previous = t.current; period > t.period+1 {
			t.previous = 0
		}
		t.period, t.current = period, 0
	}
	return t
}

// countFrame follows a few of a busy period's frames with an echo. A count alone cannot tell
// how long the queues have grown.
func (e *Engine) countFrame(to addmemory.Site) {
	t := e.recentTraffic()
	t.current++
	if t.current >= crowdFrames && t.current&(t.current-1) == 0 && to != e.Self.Site {
		e.queue = append(e.queue, output{to: to, frame: &wire.Echo{Boot: e.boot, Sent: e.Uptime()}})
	}
}

// ReceiveEcho returns another site's, or times one of this site's.
func (e *Engine) ReceiveEcho(from addmemory.Site, f *wire.Echo) {
	if !f.Returned {
		// Most answers wait for the disk too.
		e.queue = append(e.queue, output{gate: &Gate{commit: e.issued}, to: from, frame: &wire.Echo{Boot: f.Boot, Sent: f.Sent, Returned: true}})
		return
	}
	if took := min(e.Uptime()-f.Sent, 2*e.Timing.ResendMax); f.Boot == e.boot && took >= e.Delay() {
		e.traffic.delay, e.traffic.delayEnds = took, e.Uptime()+took+e.Timing.Resend
	}
}

// Delay is how long answers take while the site is busy, and otherwise zero.
func (e *Engine) Delay() time.Duration {
	if e.Uptime() >= e.traffic.delayEnds {
		return 0
	}
	return e.traffic.delay
}

// Crowding is how much longer than usual an answer may take, with so much else under way.
func (e *Engine) Crowding() time.Duration {
	t := e.recentTraffic()
	guess := min(time.Duration((t.previous+t.current)/crowdFrames)*crowdWait, e.Timing.ResendMax/2)
	return max(guess, 2*e.Delay())
}
