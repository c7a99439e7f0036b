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
