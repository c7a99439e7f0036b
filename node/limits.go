package node

import (
	"time"

	"github.com/fpnode/fpnode/internal/admin"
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
	// The first calls count against no agent.
	commonCalls     = agentCalls / 4
	commonCallBytes = agentCallBytes / 4
	peerCalls       = limit.PeerMessages / 2
	peerCallBytes   = limit.PeerBytes / 2
)

const (
	heapFloorBytes = 32 << 20
	// burstNames in memory take about 50 MiB, which is worth giving back.
	burstNames = limit.Resident
)

// Frames that wait for the loop. At one of these, the links stop reading.
const (
	queuedFrames     = 16384
	queuedFrameBytes = 64 << 20
)

const (
	// turnInputs is how many inputs are stepped before their effects are carried out.
	turnInputs = 256
	// A turn with rowRuns runs has them done in a row, if runs have lately taken quickRun or less
	// on average. Otherwise there is no row for rowPause. One holds up the site for at most rowWait.
	rowRuns  = 8
	quickRun = 3 * time.Microsecond
	rowPause = 100 * time.Millisecond
	rowWait  = 2 * time.Millisecond
	// inlineBytes is the largest read of a link whose own goroutine may step the site.
	inlineBytes = 4 << 10
)

// clockWatch is the longest that the loop sleeps while something is due later, so that
// it sees a step of the wall clock.
const clockWatch = time.Second

// stalledWait is how long the loop or a shutdown is waited for while the disk has stalled.
const stalledWait = 2 * time.Second

// Handlers.
const (
	// maxRuns bounds the agents that run at once. The others wait their turn.
	maxRuns = 4096
	// The range of Config.StepTimeout.
	minStepTimeout = 10 * time.Millisecond
	maxStepTimeout = time.Hour
	// The range of Config.RetryFor.
	minRetryFor = time.Millisecond
	maxRetryFor = 24 * time.Hour
)

// Closing. These leave a second in five to close the links and the store.
const (
	// closeGrace is how long Close waits for handlers before it abandons them.
	closeGrace = 3 * time.Second
	// flushGrace is the time after that for the last commit and the last frames.
	flushGrace = time.Second
	// answerGrace is how long calls to other peers may still take.
	answerGrace = 500 * time.Millisecond
	// workerGrace is the least time that idle workers get to end.
	workerGrace = 100 * time.Millisecond
	closePoll   = time.Millisecond
)

// Changes of membership.
const (
	drainPoll = 20 * time.Millisecond
	// recoveriesAtOnce bounds the agents that RecoverAll works on at a time.
	recoveriesAtOnce = 32
	// behindWarning is the longest pause between warnings that the store is behind.
	behindWarning = time.Minute
)

// Imports.
const (
	// importsAtOnce bounds those at one peer. Past it, the answer is overloaded.
	importsAtOnce = 16
	// spoolStepBytes is how much of a file is synced, or deleted, at a time.
	spoolStepBytes = 4 << 20
	// nameCheckWait is how long one looks for an agent of its name before it reads the file.
	nameCheckWait = 2 * time.Second
)

// Lists.
const (
	defaultPageItems = 1000
	maxPageItems     = admin.MaxPageItems
)
