package engine

import "time"

// traffic counts the frames that the site has sent lately. A site that sends many has them
// waiting in queues, its own and the others'. If it took those waits for losses, its repeats
// would lengthen them until little else got done.
type traffic struct {
	// period numbers the present one, of Timing.Resend each.
	period            int64
	current, previous int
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

// Crowding is how much longer than usual an answer may take, with so much else under way.
func (e *Engine) Crowding() time.Duration {
	t := e.recentTraffic()
	return min(time.Duration((t.previous+t.current)/crowdFrames)*crowdWait, e.Timing.ResendMax/2)
}
