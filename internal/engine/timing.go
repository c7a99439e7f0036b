package engine

import "time"

// Timing holds every wait of the protocol. Safety depends on none of them.
type Timing struct {
	// Resend is the first wait for an answer. It doubles up to ResendMax.
	Resend, ResendMax time.Duration
	// Offer is how long a destination has to say that it can take an agent.
	Offer time.Duration
	// Linger is how long a move waits for sends that an earlier move cut short.
	Linger time.Duration
	// Grace is how long a spawn or a stop waits for sites that it can do without.
	Grace time.Duration
	// Stall is how long an agent with a full queue is paused before it is made to
	// go on, since two of them may be waiting for each other.
	Stall time.Duration
	// Retry is the first pause before a failed step is tried again. It doubles up to RetryMax.
	Retry, RetryMax time.Duration
	// Keep is how long a site keeps up what will be asked for again if it still matters: a
	// copy of someone else's message, a read that waits, a spawn, a turn to take over.
	Keep time.Duration
	// Lazy is how long a write that nothing waits for may wait for company.
	Lazy time.Duration
	// Spare is the least time between two frames of updates to a witness that no step needs.
	Spare time.Duration

	// StreamIdle is how long a sender keeps an unused stream open.
	StreamIdle time.Duration
	// Fresh is how long news of an agent spares a new stream from asking the
	// registrars whether it still lives.
	Fresh time.Duration
	// Mark is how long an agent keeps an unused stream's mark, and how long its
	// marks outlast it. It must exceed the longest wait of any caller.
	Mark time.Duration
	// PinnedMark replaces Mark for an open stream from a durable outbox.
	PinnedMark time.Duration
	// Idle is how long an unused name stays in memory.
	Idle time.Duration

	// Refresh is how long after a move the registrars are told. Later moves in
	// that time cost nothing more.
	Refresh time.Duration
	// Repair is how long a site may be suspect before agents replace it.
	Repair time.Duration
	// DiskStall is how long a disk may finish nothing before its site says that it has stalled.
	DiskStall time.Duration
	// Expiry is how long a pointer or a tombstone is kept at least.
	Expiry time.Duration
	// Report is the least time between two reports of how far the store has got.
	Report time.Duration
}

// LAN suits round trips of up to some tens of milliseconds.
func LAN() Timing {
	return Timing{
		Resend: 200 * time.Millisecond, ResendMax: 2 * time.Second,
		Offer: 3 * time.Second, Linger: 250 * time.Millisecond, Grace: time.Second,
		Retry: 20 * time.Millisecond, RetryMax: 5 * time.Second,
		Stall: 2 * time.Second, Keep: 10 * time.Second, Lazy: 100 * time.Millisecond,
		Spare: 4 * time.Millisecond, StreamIdle: 10 * time.Second, Fresh: 15 * time.Second, Idle: 15 * time.Second,
		Mark: 10 * time.Minute, PinnedMark: 7 * 24 * time.Hour,
		Refresh: 2 * time.Second, Repair: 5 * time.Second, Report: time.Second,
		Expiry: 30 * time.Second, DiskStall: 5 * time.Second,
	}
}

// WAN recovers from a loss more slowly, and repeats less on a slow link.
func WAN() Timing {
	t := LAN()
	t.Resend, t.ResendMax = time.Second, 5*time.Second
	t.Offer, t.Linger, t.Grace = 10*time.Second, time.Second, 3*time.Second
	t.Stall, t.Keep = 5*time.Second, 30*time.Second
	t.Refresh, t.Repair, t.DiskStall = 5*time.Second, 30*time.Second, 20*time.Second
	t.Fresh, t.Idle, t.Expiry = time.Minute, time.Minute, 2*time.Minute
	return t
}

// TransferTime is how long to allow for bytes to cross a link before thinking
// them lost: that of a link of 8 MiB a second.
func TransferTime(bytes int) time.Duration {
	return time.Duration(bytes) * (time.Second / (8 << 20))
}
