package engine

import (
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/histogram"
)

// Counters count what a site has done since it started.
type Counters struct {
	// Latency and Hops have an observation for each message from this site or its
	// agents that took effect. Failures counts the others.
	Latency, Hops histogram.Histogram
	Failures      map[fault.Code]uint64
	// SyncTime has one for each commit.
	SyncTime histogram.Histogram

	// AcksSent counts each ack of an arrival once; AcksResent counts its repeats.
	AcksSent, AcksResent uint64
	// Steps, Resends and Duplicates count messages.
	Steps, Resends, Duplicates uint64
	Probes, Arrivals, Commits  uint64
	Departures, Repairs        uint64
	Takeovers, Forks           uint64
	// Spins counts the times that tasks never stopped waking each other: a bug.
	Spins uint64
}

func newCounters() Counters {
	return Counters{
		Latency: histogram.OfSeconds(), Hops: histogram.OfHops(), SyncTime: histogram.OfSeconds(),
		Failures: map[fault.Code]uint64{
			fault.Invalid: 0, fault.UnknownKind: 0, fault.UnknownPeer: 0, fault.UnknownAgent: 0, fault.Conflict: 0, fault.AgentLost: 0,
			fault.TooLarge: 0, fault.HandlerFailed: 0, fault.Overloaded: 0, fault.Unavailable: 0, fault.OutcomeUnknown: 0,
			fault.DiskFull: 0,
		},
	}
}

// CountFailure adds no key to Failures, since the code may be another site's.
func (c *Counters) CountFailure(code fault.Code) {
	if _, known := c.Failures[code]; !known {
		code = fault.OutcomeUnknown
	}
	c.Failures[code]++
}
