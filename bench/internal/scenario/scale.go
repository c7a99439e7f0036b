package scenario

import "time"

// payload is the size of a message, wherever that is not what varies.
const payload = 128

const (
	kib = 1 << 10
	mib = 1 << 20
)

// Scale is the sizes of all the scenarios.
type Scale struct {
	// Duration is that of a run among the rivals and the targets. Those of the
	// papers and of growth, which are many, take half of it.
	Duration time.Duration
	Repeat   int
	InFlight int
	// quick runs the scenarios that wait for failures only once.
	quick bool

	manyAgents, httpAgents, backupAgents, largeBytes int
	// idleAgents is the target's, and idleLimit the time that the idle scenario has
	// for spawning them. rest is how long agents are then left alone.
	idleAgents      int
	idleLimit, rest time.Duration

	guards, replicas, redundancies []int
	stages, sites, mostSites       int

	messageBytes, agentBytes, crowds, peers []int
	// featurePercents are the shares of each feature's own size at which it runs.
	featurePercents []int
}

// Full is the scale of the published figures.
func Full() Scale {
	return Scale{
		Duration: 3 * time.Second, Repeat: 3, InFlight: 4096,
		manyAgents: 10_000, httpAgents: 1000, backupAgents: 100_000, largeBytes: 256 * mib,
		// An unused agent leaves memory after 15 s.
		idleAgents: 1_000_000, idleLimit: 20 * time.Second, rest: 20 * time.Second,
		guards: []int{0, 1, 2, 3, 4}, replicas: []int{1, 3, 5, 7}, redundancies: []int{1, 2, 3, 5},
		stages: 20, sites: 100, mostSites: 1000,
		messageBytes:    []int{payload, 4 * kib, 64 * kib, mib, 16 * mib},
		agentBytes:      []int{kib, 64 * kib, mib, 16 * mib, 256 * mib},
		crowds:          []int{10_000, 100_000},
		peers:           []int{3, 10, 25, 50},
		featurePercents: []int{100, 1000},
	}
}

// Quick is Full, with shorter runs, and fewer of the slowest.
func Quick() Scale {
	s := Full()
	s.Duration, s.rest, s.quick = 1500*time.Millisecond, 2*time.Second, true
	return s
}

// Smoke is large enough to show that everything works, and says nothing of speed.
func Smoke() Scale {
	return Scale{
		Duration: 60 * time.Millisecond, Repeat: 1, InFlight: 64,
		manyAgents: 50, httpAgents: 10, backupAgents: 100, largeBytes: 2 * mib,
		idleAgents: 200, idleLimit: time.Second,
		guards: []int{0, 4}, replicas: []int{1, 3, 7}, redundancies: []int{1, 3},
		stages: 3, sites: 6, mostSites: 8,
		messageBytes:    []int{payload, mib},
		agentBytes:      []int{kib, 2 * mib},
		crowds:          []int{10, 100},
		peers:           []int{3, 5},
		featurePercents: []int{1},
	}
}

func (s Scale) brief() time.Duration { return s.Duration / 2 }
