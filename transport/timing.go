package transport

import (
	"fmt"
	"time"
)

// Timing trades how soon a failure is noticed against how much delay a network
// may have. Members of one cluster may differ in it.
type Timing struct {
	// Heartbeat is how often a linked peer is asked to show that it lives.
	Heartbeat time.Duration
	// SuspectAfter is the silence that makes a peer suspect, within one more
	// Heartbeat. It is at least twice Heartbeat.
	SuspectAfter time.Duration
	// Dial bounds the dial of an address, and each handshake after it. It is also how long an
	// unused connection stays open, whoever made it.
	Dial time.Duration
	// Redial is the longest pause between attempts to reach a suspect.
	Redial time.Duration
	// Stall is how long a transfer may go without progress.
	Stall time.Duration
	// Idle is how long an unused link stays open in a large cluster. It is
	// longer than Dial.
	Idle time.Duration
}

// LAN is the default. It suspects a silent peer within 3 seconds, and suits
// round trips of up to about 100 ms.
func LAN() Timing {
	return Timing{
		Heartbeat:    500 * time.Millisecond,
		SuspectAfter: 2500 * time.Millisecond,
		Dial:         5 * time.Second,
		Redial:       time.Second,
		Stall:        time.Minute,
		Idle:         time.Minute,
	}
}

// WAN rides out long round trips and bursts of loss, and in return takes up to
// 12 seconds to suspect a silent peer.
func WAN() Timing {
	return Timing{
		Heartbeat:    2 * time.Second,
		SuspectAfter: 10 * time.Second,
		Dial:         15 * time.Second,
		Redial:       5 * time.Second,
		Stall:        2 * time.Minute,
		Idle:         5 * time.Minute,
	}
}

func (t Timing) check() error {
	switch {
	case t.Heartbeat < minHeartbeat:
		return fmt.Errorf("timing: Heartbeat must be at least %v", minHeartbeat)
	case t.SuspectAfter < 2*t.Heartbeat:
		return fmt.Errorf("timing: SuspectAfter must be at least twice Heartbeat (%v)", t.Heartbeat)
	case min(t.Dial, t.Redial, t.Stall) <= 0:
		return fmt.Errorf("timing: Dial, Redial and Stall must be positive, not %v, %v and %v", t.Dial, t.Redial, t.Stall)
	case t.Idle <= t.Dial:
		return fmt.Errorf("timing: Idle must be longer than Dial (%v)", t.Dial)
	}
	return nil
}

// beyondDial replaces libp2p's own limits on a dial, which would end it before ours.
func (t Timing) beyondDial() time.Duration { return 2 * t.Dial }

// ticks converts d to heartbeat intervals, rounding up. Silence and idleness
// are counted in ticks that this process saw, not in elapsed time, so that its
// own pause is never held against others.
func (t Timing) ticks(d time.Duration) int {
	return int((d + t.Heartbeat - 1) / t.Heartbeat)
}
