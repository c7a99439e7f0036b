package main

// fivePeers is one short run in the default settings.
var fivePeers = checker{"./internal/sim", "-run", "TestTranscripts/five_peers"}

func informing(mode string) checker {
	return checker{"./internal/sim", "-run", "TestSeeds", "-seeds", "3000", "-protect", "disk", "-inform", mode}
}

// parentBugs trip n-parents and reachable in each inform mode, since the mode decides
// who counts as a parent.
var parentBugs = []bug{
	{
		name: "one-pointer-kept", breaks: "n-parents",
		by: fivePeers, also: []checker{informing("off"), informing("lazy"), informing("eager")},
		file: "directory/tables.go",
		old:  "t.Loc = addmemory.Add(self.N, ack, t.Loc)", new: "t.Loc = addmemory.Add(1, ack, t.Loc)",
	},
	{
		name: "registrar-keeps-no-pointer", breaks: "reachable",
		by: fivePeers, also: []checker{informing("lazy"), informing("eager")},
		file: "directory/registry/acks.go",
		old:  "n.stored.Tables.ReceiveInform(self, inform)", new: "if inform.Has(self.Site) { n.stored.Tables.ReceiveInform(self, inform) }",
	},
	{
		name: "owed-acks-dropped", breaks: "reachable",
		by:   informing("off"),
		file: "directory/tables.go",
		old:  "t.Present, t.Pres = false, nil\n\treturn m", new: "t.Present, t.Pres, t.Ack = false, nil, nil\n\treturn m",
	},
}
