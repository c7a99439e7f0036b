package main

var journeyBugs = []bug{
	{
		name: "repeat-applied", breaks: "step-shows-once",
		by:   checker{"./internal/sim", "-run", "TestTranscripts/journey_repeats"},
		file: "internal/journey/place/place.go",
		old:  "if tx.Journey {", new: "if false {",
	},
}
