package main

func transcript(name string) checker {
	return checker{"./internal/sim", "-run", "TestTranscripts/" + name}
}

// levelBugs are in the change of an agent's level.
var levelBugs = []bug{
	{
		name: "memory-step-before-the-replica-goes", by: transcript("memory_steps_follow"), breaks: "at-most-once",
		file: "agentrt/host/level.go",
		old:  "a.await()", new: "",
	},
	{
		name: "lowered-agent-keeps-no-parts", by: transcript("level_changes_every_way"), breaks: "state-is-kept at-most-once",
		file: "internal/replica/level.go",
		old:  "if stay.Volatile {", new: "if true {",
	},
	{
		name: "level-answered-unchanged", by: transcript("level_changes_every_way"), breaks: "level-holds",
		file: "agentrt/host/level.go",
		old:  "case policy.Equal(a.policy()):", new: "case policy.Size == a.policy().Size:",
	},
}
