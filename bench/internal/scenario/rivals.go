package scenario

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

// agentAt lays out one agent with as many hosts as its protection needs.
func agentAt(protect node.Protection) system.Layout {
	layout := system.Layout{Hosts: 1, Spec: node.Spec{Kind: system.Keeper, Protect: protect}}
	if protect == node.Memory {
		layout.Spec.Kind = system.Counter
	}
	if protect.Replicated() {
		layout.Hosts = 3
	}
	return layout
}

func journalAt(protect node.Protection) system.Layout {
	layout := agentAt(protect)
	layout.Spec.Kind = system.Journal
	return layout
}

type contender struct {
	name, series        string
	setup               system.Setup
	guarantee, includes string
}

// contenders returns those that are named, or all. NATS and the floors have one receiver only.
func contenders(to load.Receivers, names ...string) []contender {
	const (
		ours, theirs, floor = "fpnode", "rival", "floor"

		exact   = "once, in order, encrypted"
		keeps   = "A receipt for each message. The agent keeps a count and the last message, so steps that share a commit write one body."
		journal = "A receipt for each message. The agent writes every body, as JetStream does."
		apart   = " The sender is a fourth peer, with no replica."
		stream  = " A file stream that writes every body, fed through its leader. No consumer, no message IDs, no TLS."
		fast    = "One fast batch, whose acks each stand for all the messages before them." + stream
	)
	sparse := fmt.Sprintf("No receipts: the receiver answers %d messages of each window, and the sender counts all before them as done.", load.SparseAnswers)
	atomic := fmt.Sprintf("Atomic batches, %d to a window, with an ack for each batch.", load.Batches) + stream
	agents := func(layout system.Layout) system.Setup {
		layout.Agents = to
		return layout.Setup
	}
	all := []contender{
		{"fpnode-memory", ours, agents(agentAt(node.Memory)), exact, "A receipt for each message. The agent keeps a count."},
		{"nats", theirs, system.NATS, "at most once", sparse + " One server between two clients; no pending limit, no TLS."},
		{"protoactor", theirs, system.ProtoActor(to), "at most once", sparse + " Batches of up to 1,000, and no TLS. A lone actor has the mailbox of its own remote benchmark, and many have the default."},
		{"libp2p", floor, system.Libp2p, "encrypted", sparse + " One stream over TCP and Noise, written once for each answer, with no resource manager."},
		{"fsync", floor, system.Fsync, "synced", "An append and an fsync, with no network."},
		{"fpnode-disk", ours, agents(agentAt(node.Disk)), exact + ", synced", keeps},
		{"fpnode-disk-journal", ours, agents(journalAt(node.Disk)), exact + ", synced", journal},
		{"jetstream-1", theirs, system.JetStream{Replicas: 1, To: to}.Setup, "stored, not synced", fast},
		{"jetstream-1-sync", theirs, system.JetStream{Replicas: 1, SyncAlways: true, Atomic: true, To: to}.Setup, "synced", atomic},
		{"fpnode-quorum", ours, agents(agentAt(node.Quorum)), exact + ", synced on 2 of 3", keeps + apart},
		{"fpnode-quorum-journal", ours, agents(journalAt(node.Quorum)), exact + ", synced on 2 of 3", journal + apart},
		{"fpnode-guarded", ours, agents(agentAt(node.Guarded)), exact + ", synced on 3 of 3", keeps + apart},
		{"jetstream-3", theirs, system.JetStream{Replicas: 3, To: to}.Setup, "on 2 of 3, not synced", fast},
		{"jetstream-3-sync", theirs, system.JetStream{Replicas: 3, SyncAlways: true, To: to}.Setup, "on 2 of 3, sync always", fast},
		{"jetstream-3-sync-atomic", theirs, system.JetStream{Replicas: 3, SyncAlways: true, Atomic: true, To: to}.Setup, "on 2 of 3, sync always", atomic},
	}
	return slices.DeleteFunc(all, func(c contender) bool { return len(names) > 0 && !slices.Contains(names, c.name) })
}

func (c contender) under(plan load.Plan, targets []string) Case {
	return Case{
		Label:  results.Label{Name: c.name, Series: c.series, Guarantee: c.guarantee, Includes: c.includes},
		Target: slices.Contains(targets, c.name),
		run:    messages(c.setup, plan),
	}
}

const aboutCounts = "CPU, fsyncs and frames are those of all the parties, for each message. " +
	"A frame is each system's own unit: an fpnode frame, a NATS protocol message, a gRPC message, or a write to the bare stream. " +
	"fpnode's fsyncs are its commits, without those of compaction. JetStream does not count its own."

func throughput(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Rivals}, Description: results.Description{
		Name: "throughput", Title: "Messages a second", Columns: messageColumns, Plot: results.Plot{Bars: true},
		About: fmt.Sprintf("One sender keeps %s messages of %d bytes in flight for %v, and the time ends when the last is confirmed. "+
			"The percentiles include the wait in that window. %s", results.Whole(s.InFlight), payload, s.Duration, aboutCounts),
	}}
	targets := []string{"fpnode-memory", "nats", "protoactor", "fpnode-disk-journal", "jetstream-1"}
	for _, c := range contenders(load.Receivers{}) {
		if c.name != "fsync" {
			scenario.Cases = append(scenario.Cases, c.under(load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration}, targets))
		}
	}
	return scenario
}

func roundTrip(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Rivals}, Description: results.Description{
		Name: "round-trip", Title: "Round trip", Plot: results.Plot{Bars: true},
		Columns: []results.Metric{results.P50, results.P99, results.CPU, results.Syncs, results.Frames},
		About: fmt.Sprintf("One message of %d bytes at a time for %v, each answered without a body. The systems are set up as for throughput, but JetStream gets a single publish, in no batch. "+
			"The fsync is an append to a file, with no network. %s", payload, s.Duration, aboutCounts),
	}}
	targets := []string{"fpnode-memory", "libp2p", "fsync", "fpnode-disk", "fpnode-quorum", "jetstream-3-sync"}
	for _, c := range contenders(load.Receivers{}) {
		// A lone message has a commit to itself, so every agent writes every body. Nor is it in a batch.
		if !strings.HasSuffix(c.name, "-journal") && !strings.HasSuffix(c.name, "-atomic") {
			c.includes = ""
			scenario.Cases = append(scenario.Cases, c.under(load.Plan{Bytes: payload, InFlight: 1, Duration: s.Duration}, targets))
		}
	}
	return scenario
}
