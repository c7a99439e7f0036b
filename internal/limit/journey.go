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
	// KeyWait is how long a step or a reader waits for a key that an undecided step holds.
	KeyWait = 2 * time.Second
)
