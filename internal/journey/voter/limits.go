package voter

import "time"

// rememberedSignatures bounds those that need no second check. Past it, the oldest goes.
const rememberedSignatures = 16384

// As an elector and juror.
const (
	// maxRuns bounds the handlers that run at once. Further steps wait.
	maxRuns = 1024
	// lineRequests bounds the requests in flight to one peer, which serves 64 in all.
	lineRequests = 8
	// requestWait bounds one request, with its wait for a turn.
	requestWait = 30 * time.Second
	// linger is how long an idle journey stays in memory.
	linger = 10 * time.Second
	// A place that cannot settle, or a keeper out of reach, is tried again after pauses
	// that double between these.
	firstRetry, lastRetry = 100 * time.Millisecond, time.Minute
	// maxDeposits bounds the ends that are being taken to their keepers at once.
	maxDeposits = 16
	// depositStagger is how long a last juror leaves that to the one ranked before it.
	depositStagger = time.Second
	closeGrace     = time.Second
)

// As a client.
const (
	// stragglerWait is how long the other peers may take once enough have answered.
	stragglerWait = 250 * time.Millisecond
	// dissentWait is how long a read waits for live electors that have yet to sign.
	dissentWait = 500 * time.Millisecond
	// A wait asks the open stage's peers after pauses that double between these.
	firstPoll, lastPoll = 4 * time.Millisecond, 250 * time.Millisecond
	// lastRead is what a wait leaves of its context's time for the report.
	lastRead = 2 * time.Second
	// surveyEvery is how often a wait asks all the others too.
	surveyEvery = 5 * time.Second
)
