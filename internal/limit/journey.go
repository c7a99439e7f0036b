package limit

import "time"

// A journey.
const (
	// ResultBytes bounds the results of all its steps. Past it, a step fails.
	ResultBytes = 2 << 20
	// RetryPause separates two rounds of a step's alternatives.
	RetryPause = 500 * time.Millisecond
	// WatchEvery is how often a home asks whether a traveller still lives.
	WatchEvery = 2 * time.Second
	// ClosedJourneys is how many a home remembers, of those that may have a second copy.
	ClosedJourneys = 10_000
)

// A place.
const (
	PlaceKeyBytes   = 255
	PlaceValueBytes = 1 << 20
	// PlaceKeys and PlaceStoreBytes bound its store. Past one, a change is too_large.
	PlaceKeys       = 1 << 20
	PlaceStoreBytes = 1 << 30
	// StepKeys bounds the keys that one step may use.
	StepKeys = 64
	// Transactions bounds the undecided steps. Past it, the answer is overloaded.
	Transactions = 4096
	// PlaceCommitBytes bounds the writes of steps that share a commit. Past it, a step's
	// writes go in the next.
	PlaceCommitBytes = 4 << 20
	// KeyWait is how long a step or a reader waits for a key that an undecided step holds.
	KeyWait = 2 * time.Second
)

// What a place remembers of journeys' steps, to drop their repeats.
const (
	// StepMemory is how long, in the peer's running time.
	StepMemory = 7 * 24 * time.Hour
	// Past RememberedSteps or RememberedBytes the oldest goes sooner, but never within
	// StepMemoryMin. Rather than that, a new step is overloaded.
	RememberedSteps = 1 << 20
	RememberedBytes = 1 << 30
	StepMemoryMin   = 10 * time.Minute
	// StepReplyBytes bounds the replies to one step. Past it, a request is too_large.
	StepReplyBytes = StepKeys * PlaceValueBytes
)
