package limit

import "time"

// An itinerary file. Past one of these it is refused before launch, with its line.
const (
	// ItineraryBytes bounds the file, and its text with every alias written out.
	ItineraryBytes = 1 << 20
	// ItineraryValues counts keys, texts, lists and mappings, with every alias written out.
	ItineraryValues = 200_000
	ItineraryDepth  = 16
	ItinerarySteps  = 1000
	// Alternatives bounds the peers and labels of one step.
	Alternatives = 64

	MinStepTimeout = time.Millisecond
	MaxStepTimeout = 30 * 24 * time.Hour

	// VotedSteps and Electors bound the signatures that a voted agent carries.
	VotedSteps = 128
	Electors   = 9
)

// A voted journey. The sizes let its largest message fit one request.
const (
	// VotedStateBytes bounds the briefcase with the replies so far. Past it, the step fails.
	VotedStateBytes = 4 << 20
	// CharterBytes bounds the plan as JSON with its peers' keys. Past it, the launch fails.
	CharterBytes = 2 << 20
	// VotedReasonBytes cuts the text of a step's failure.
	VotedReasonBytes = 512
	// VotedHeldBytes bounds the earlier states that a peer keeps for one journey's late
	// electors. Past it the oldest goes.
	VotedHeldBytes = 64 << 20
	// VotedOptionalTimeout is the time limit of an optional step that states none.
	VotedOptionalTimeout = 10 * time.Second
	// VotedRetention is how long a journey is kept beyond the sum of its time limits.
	VotedRetention = 7 * 24 * time.Hour
	// VotedClockSkew is how far ahead of a peer's clock a launch may be dated.
	VotedClockSkew = 24 * time.Hour
)

// What one peer keeps of the voted journeys that one member has launched. At one of
// these it refuses that member's next journey as overloaded, and at twice VotedBytes
// it takes no more evidence for the others.
const (
	VotedJourneys = 16384
	VotedBytes    = 1 << 30
)
