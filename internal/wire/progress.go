package wire

import "github.com/fpnode/fpnode/directory"

// Frames by which a site finds out that its store is an older copy, and catches up.
type (
	// Reached reports the sender's State.Progress.
	Reached struct {
		Progress uint64
		// Empty is set by a site that stops with no message, letter or data of its own.
		Empty bool
		// Departed counts the members that had left by then.
		Departed uint64
	}
	// AskProgress asks for the latest that the sender has reported. It has started with Start.
	AskProgress struct{ Boot, Start uint64 }
	// Progress answers AskProgress.
	Progress struct {
		Boot, Progress uint64
		// Holding is set while the sender is unsure of its own store, which began with
		// Start, and Behind once it knows that for an older copy.
		Holding, Behind bool
		Start           uint64
	}
	// Hold says that the sender takes no part until it is sure of its store, or that it now is.
	Hold struct {
		Boot uint64
		Over bool
		// Parting says instead that the sender is stopping, and takes no more part.
		Parting bool
	}

	// AskRecords asks for the records whose names follow After.
	AskRecords struct {
		Page, View uint64
		After      string
	}
	// Records answers AskRecords.
	Records struct {
		Page    uint64
		Records []Handed
		// More is set if others follow.
		More            bool
		Progress, Floor uint64
		// Views is empty if the sender is not sure of its own.
		Views []directory.View
	}
)

// Watched is what a site stores about another's store.
type Watched struct {
	Reached
	// Started is the highest AskProgress.Start.
	Started uint64
}

// WatchedFormat is that of a ProgressKey.
var WatchedFormat = Format[Watched]{func(c *codec, v *Watched) {
	v.fields(c)
	number(c, 3, &v.Started)
}}

func (v *Reached) fields(c *codec) {
	number(c, 1, &v.Progress)
	flag(c, 2, &v.Empty)
	number(c, 4, &v.Departed)
}

func (v *AskProgress) fields(c *codec) {
	number(c, 1, &v.Boot)
	number(c, 2, &v.Start)
}

func (v *Progress) fields(c *codec) {
	number(c, 1, &v.Boot)
	number(c, 2, &v.Progress)
	flag(c, 3, &v.Holding)
	flag(c, 4, &v.Behind)
	number(c, 5, &v.Start)
}

func (v *Hold) fields(c *codec) {
	number(c, 1, &v.Boot)
	flag(c, 2, &v.Over)
	flag(c, 3, &v.Parting)
}

func (v *AskRecords) fields(c *codec) {
	number(c, 1, &v.Page)
	number(c, 2, &v.View)
	text(c, 3, &v.After)
}

func (v *Records) fields(c *codec) {
	number(c, 1, &v.Page)
	list(c, 2, &v.Records, handedFields)
	flag(c, 4, &v.More)
	number(c, 5, &v.Progress)
	number(c, 6, &v.Floor)
	list(c, 7, &v.Views, viewFields)
	c.require(!v.More || len(v.Records) > 0)
}
