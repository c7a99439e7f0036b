package main

var bugs = []bug{
	// Each of the first five undoes one of our differences from the paper.
	{
		name: "no-stale-ack-guard", by: explorer, breaks: "one-agent forward host-has-no-pointer",
		file: "directory/tables.go",
		old:  "if !ack.Counter.After(t.Mob) {", new: "if false {",
	},
	{
		name: "acks-not-resent", by: explorer, breaks: "memory-points-at-host n-parents",
		file: "directory/tables.go",
		old:  "func (t *Tables) SendAck(self Self) addmemory.Entry {", new: "func (t *Tables) SendAck(self Self) addmemory.Entry { t.Ack = nil",
	},
	{
		name: "pending-acks-replaced", by: explorer, breaks: "n-parents reachable",
		file: "directory/tables.go",
		old:  "for _, e := range memory {", new: "t.Ack = nil\nfor _, e := range memory {",
	},
	{
		name: "repeated-image-taken", by: explorer, breaks: "one-agent settles",
		file: "directory/tables.go",
		old:  "if t.HasReceived(m.Arrival()) {", new: "if false {",
	},
	{
		name: "inform-without-memory", by: explorer, breaks: "n-parents",
		file: "directory/tables.go",
		old:  "return append(addmemory.Memory{t.SendAck(self)}, t.Pres...)", new: "return addmemory.Memory{t.SendAck(self)}",
	},

	{
		name: "an-ack-too-few", by: explorer, breaks: "memory-points-at-host",
		file: "directory/tables.go",
		old:  "for _, e := range memory {", new: "for _, e := range memory[:len(memory)-1] {",
	},
	{
		name: "counter-not-raised", by: explorer, breaks: "one-agent truthful well-formed",
		file: "directory/tables.go",
		old:  "return m.From.Counter.Next()", new: "return m.From.Counter",
	},
	{
		name: "host-keeps-its-pointers", by: explorer, breaks: "forward",
		file: "directory/tables.go",
		old:  "true, counter, nil, memory", new: "true, counter, t.Loc, memory",
	},
	{
		name: "host-remembers-itself", by: explorer, breaks: "well-formed",
		file: "directory/tables.go",
		old:  "addmemory.Remove(self.Site, m.Memory)", new: "m.Memory",
	},
	{
		name: "old-confirmation-counts", by: explorer, breaks: "n-parents reachable memory-points-at-host",
		file: "directory/tables.go",
		old:  "if counter == t.Mob {", new: "if true {",
	},
	{
		name: "acks-never-confirmed", by: explorer, breaks: "settles",
		file: "directory/tables.go",
		old:  "if counter == t.Mob {", new: "if counter.After(t.Mob) {",
	},

	{
		name: "receipt-before-sync", by: simulator, breaks: "receipt-implies-effect",
		file: "agentrt/host/inbox.go",
		old:  "a.engine.Send(a.gate(), b.Origin, (*wire.Receipt)(r))", new: "a.engine.Send(nil, b.Origin, (*wire.Receipt)(r))",
	},
	{
		name: "image-before-sync", by: simulator, breaks: "one-agent",
		file: "agentrt/migrate/transit.go",
		old:  "e.Send(m.unit.Gate(), m.leaving.To, image)", new: "e.Send(nil, m.leaving.To, image)",
	},
	{
		name: "send-before-sync", by: simulator, breaks: "sends-follow-commit at-most-once",
		file: "router/sender/transmit.go",
		old:  "x.engine.Send(x.gate(), to, (*wire.Batch)(b))", new: "x.engine.Send(nil, to, (*wire.Batch)(b))",
	},
	{
		name: "accepted-before-sync", by: simulator, breaks: "every-message-ends",
		file: "router/sender/sender.go",
		old:  "x.engine.Answer(x.gate(), engine.Result{Call: p.Call})", new: "x.engine.Answer(nil, engine.Result{Call: p.Call})",
	},
	{
		name: "handover-before-sync", by: transcripts, breaks: "one-agent truthful",
		file: "directory/registry/handover.go",
		old:  "e.Send(&v.gate, site, h.unconfirmed[site])", new: "e.Send(nil, site, h.unconfirmed[site])",
	},
	{
		name: "marks-left-behind", by: simulator, breaks: "at-most-once",
		file: "agentrt/host/image.go",
		old:  "return key.Class != wire.NoticePart", new: "return key.Class != wire.NoticePart && key.Class != wire.MarkPart",
	},
	{
		name: "keys-left-behind", by: simulator, breaks: "at-most-once",
		file: "agentrt/host/image.go",
		old:  "return key.Class != wire.NoticePart", new: "return key.Class != wire.NoticePart && key.Class != wire.KeyPart",
	},
	{
		name: "folder-not-written", by: simulator, breaks: "state-is-kept",
		file: "agentrt/host/commit.go",
		old:  "a.note(wire.FolderPart, folder)", new: "",
	},
	{
		name: "gaps-ignored", by: simulator, breaks: "settles rests every-message-ends in-order",
		file: "router/stream/inbox.go",
		old:  "if b.Prev <= s.admitted {", new: "if true {",
	},
	{
		name: "no-horizon", by: simulator, breaks: "at-most-once",
		file: "router/stream/marks.go",
		old:  "in.Horizon.Any = max(in.Horizon.Any, s.id.Opened)", new: "",
	},
	{
		name: "stream-reused-after-restart", by: simulator, breaks: "receipt-implies-effect settles every-message-ends",
		file: "router/sender/target.go",
		old:  "x.outbox.Seal()", new: "",
	},
	{
		name: "refusal-forgotten", by: transcripts, breaks: "one-agent",
		file: "agentrt/migrate/arrival.go",
		old:  "p.entry.Refuse(f.Arrival) {", new: "!p.entry.Refuses(f.Arrival) {",
	},
	{
		name: "flood-never-cleared", by: simulator, breaks: "no-copy-left",
		file: "router/copies.go",
		old:  "		c.charge(kept.batch, -1)\n		for _, p := range kept.sent {", new: "		for _, p := range kept.sent {",
	},
	{
		name: "chosen-claim-ignored", by: simulator, breaks: "name-is-kept one-agent truthful",
		file: "directory/paxos.go",
		old:  "if p.Seen.Claim.Birth > p.Known.Ended() {", new: "if false {",
	},
	{
		name: "old-registrars-ignored", by: transcripts, breaks: "name-is-kept one-agent truthful",
		file: "directory/registrars.go",
		old:  "for _, group := range e.groups {", new: "for _, group := range e.groups[:1] {",
	},

	{
		name: "no-fencing", by: races, breaks: "no-receipt-lost",
		file: "internal/replica/protect/member.go",
		old:  "m.promise(c.Accepted)", new: "m.Promised = Ballot{}; m.promise(c.Accepted)",
	},
	{
		name: "update-not-fenced", by: races, breaks: "no-receipt-lost",
		file: "internal/replica/protect/update.go",
		old:  " && m.Promised == Ballot{}", new: "",
	},
	{
		name: "minority-commit", by: quorums, breaks: "state-is-kept at-most-once no-stale-read step-shows-once",
		file: "internal/replica/protect/member.go",
		old:  "m.stable = m.stable || m.quorum(m.votes, false)", new: "m.stable = true",
	},
	{
		name: "stored-version-ignored", by: quorums, breaks: "state-is-kept no-receipt-lost group-is-whole at-most-once one-decision",
		file: "internal/replica/seat.go",
		old:  "stored.Overtake(*version)", new: "",
	},
	{
		name: "update-answered-before-sync", by: quorums, breaks: "state-is-kept no-receipt-lost group-is-whole at-most-once receipt-implies-effect",
		file: "internal/replica/feed.go",
		old:  "all.engine.Send(gate, from, answer)", new: "_ = gate; all.engine.Send(nil, from, answer)",
	},
	{
		name: "accepted-step-ignored", by: races, breaks: "no-receipt-lost",
		file: "internal/replica/protect/campaign.go",
		old:  " && p.Position.Compare(m.Position()) <= 0", new: "",
	},
	{
		name: "group-changed-undecided", by: quorums, breaks: "one-committing-host one-decision",
		file: "internal/replica/protect/member.go",
		old:  "case m.quorum(m.votes, true):", new: "case m.leading || m.quorum(m.votes, true):",
	},
	{
		name: "receipt-before-quorum", by: quorums, breaks: "receipt-implies-effect state-is-kept sends-follow-commit checkpoint-is-stable at-most-once",
		file: "internal/engine/groupgate.go",
		old:  "if s == nil || s.needed <= s.stable {", new: "if s == nil || o.frame != nil || s.needed <= s.stable {",
	},
	{
		name: "checkpoint-not-awaited", by: quorums, breaks: "checkpoint-is-stable",
		file: "agentrt/host/commit.go",
		old:  "r.checkpoint && !a.header.Optimistic", new: "false",
	},
}
