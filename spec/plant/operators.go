package main

// operatorBugs are wrong decisions of forget, recover, drain and backup.
var operatorBugs = []bug{
	{
		name: "forget-overlooks-the-host", by: transcripts, breaks: "forget-loses-nothing",
		file: "internal/admin/decide/forget.go",
		old:  "if s.Stay.Site == gone || hostless {", new: "if hostless {",
	},
	{
		name: "oldest-replica-recovered", by: transcripts, breaks: "recovers-newest",
		file: "internal/admin/decide/lastseen.go",
		old:  "newer(s.Replica, other.Replica)", new: "newer(other.Replica, s.Replica)",
	},
	{
		name: "minority-left-waiting", by: transcripts, breaks: "delivers",
		file: "internal/admin/decide/recover.go",
		old:  "case present >= needed(stay):", new: "case present > 0:",
	},
	{
		name: "letters-left-behind", by: transcripts, breaks: "leave-loses-nothing",
		file: "internal/admin/decide/drain.go",
		old:  "case status.Letters > 0:", new: "case false:",
	},
	{
		name: "lapsed-hold-counts", by: transcripts, also: []checker{simulator}, breaks: "one-agent cut-is-consistent",
		file: "internal/admin/decide/cut.go",
		old:  "c.closed && lasted", new: "c.closed",
	},
}
