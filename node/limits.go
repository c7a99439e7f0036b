package node

import (
	"time"

	"github.com/fpnode/fpnode/internal/limit"
)

// How long a call waits.
const (
	// DefaultWait applies to a context without a deadline.
	DefaultWait = 30 * time.Second
	// MaxWait cuts a later deadline short. It is half the time for which an agent
	// remembers an idle sender, so that a repeat is always known for one.
	MaxWait = 5 * time.Minute
)

// MaxMessageBytes is the size of the largest message or reply.
const MaxMessageBytes = limit.MessageBytes

// Calls in flight. At one of these, the next call waits for room. They are below
// the site's own limits, at which it would fail instead.
const (
	agentCalls     = limit.OutboxMessages / 2
	agentCallBytes = limit.OutboxBytes / 2
	peerCalls      = limit.PeerMessages / 2
	peerCallBytes  = limit.PeerBytes / 2
)

// Frames that wait for the loop. At one of these, the links stop reading.
const (
	queuedFrames     = 16384
	queuedFrameBytes = 64 << 20
)

// Handlers.
const (
	// maxRuns bounds the agents that run at once. The others wait their turn.
	maxRuns = 4096
	// idleWorkers bounds the goroutines kept for later runs.
	idleWorkers = 64
	// runSlice is how long an agent runs before its receipts get a turn.
	runSlice = 2 * time.Millisecond
	// closeGrace is how long Close waits for handlers before it abandons them.
	closeGrace = 3 * time.Second
)

// Lists.
const (
	defaultPageItems = 1000
	maxPageItems     = limit.PageMessages
	// pageBytes ends a page, though never before its first item. It is half of
	// what one of the transport's replies can hold.
	pageBytes = limit.PageBytes
	// itemOverhead is charged for an item's numbers and framing.
	itemOverhead = 128
	// surveyPeers bounds the peers that are asked for their part at once.
	surveyPeers = 32
	// surveyWait is how long one peer may take before it counts as unreachable.
	surveyWait = 5 * time.Second
	// checkRecords bounds the records that a check holds from all peers at once.
	checkRecords  = 100_000
	maxViolations = 1000
)
