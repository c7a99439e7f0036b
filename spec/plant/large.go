package main

// largeBugs break the rules by which large state is read, sent and written in pieces.
var largeBugs = []bug{
	{
		name: "runs-while-loading", by: simulator, breaks: "at-most-once receipt-implies-effect in-order every-message-ends",
		file: "agentrt/host/agents.go",
		old:  "case a.loader != nil:", new: "case false:",
	},
	{
		name: "deleted-folder-shows", by: simulator, breaks: "state-is-kept",
		file: "agentrt/host/folders.go",
		old:  "a.engine.Observe(a.gate(), func()", new: "a.engine.Observe(nil, func()",
	},
	{
		name: "pieces-before-sync", by: simulator, breaks: "state-is-kept",
		file: "internal/transfer/send.go",
		old:  "unanswered || !e.Passed(l, s.gate)", new: "unanswered",
	},
	{
		name: "staged-parts-stay-marked", by: simulator, breaks: "state-is-kept at-most-once",
		file: "internal/transfer/receive.go",
		old:  "r.all.engine.Write(engine.Write{Key: in.marker})", new: "",
	},
	{
		name: "staged-parts-outlast-a-crash", by: simulator, breaks: "forgets",
		file: "internal/transfer/send.go",
		old:  "discard(e, marker)", new: "",
	},
	{
		name: "changes-during-a-copy-lost", by: quorums, breaks: "state-is-kept group-is-whole no-receipt-lost",
		file: "internal/replica/large.go",
		old:  "out.changed[c.Key] = c.Value", new: "_, _ = out, c",
	},
	{
		name: "copy-leaves-old-parts", by: transcripts, breaks: "state-is-kept group-is-whole",
		file: "internal/replica/pieces.go",
		old:  "in.changes = append(in.changes, protect.Change{Key: key})", new: "",
	},
	{
		name: "deletion-not-replicated", by: quorums, breaks: "state-is-kept",
		file: "internal/replica/lead.go",
		old:  "c.Value != nil || m.Partial ||", new: "c.Value != nil ||",
	},
}
