package scenario

import (
	"fmt"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

func manyAgents(s Scale) Scenario {
	scenario := overMany(s, "many-agents", "", load.Receivers{},
		"The sender takes them in turn, so no two messages in a row are for the same one.")
	scenario.Plot = results.Plot{Bars: true}
	for i := range scenario.Cases {
		scenario.Cases[i].Target = true
	}
	return scenario
}

func skewedAgents(s Scale) Scenario {
	return overMany(s, "many-skewed", ", a few of them busy", load.Receivers{Skewed: true},
		fmt.Sprintf("The sender picks them at random by Zipf's law, with an exponent of %v.", load.Skew))
}

func variedAgents(s Scale) Scenario {
	return overMany(s, "many-varied", ", with names and sizes that vary", load.Receivers{Varied: true},
		fmt.Sprintf("The sender takes them in turn. A name begins with up to %d random letters. A body has from %d to %s bytes, evenly on a logarithmic scale.",
			load.MostPadding, payload/load.Spread, results.Whole(payload*load.Spread)))
}

func overMany(s Scale, name, title string, to load.Receivers, about string) Scenario {
	to.Count = s.manyAgents
	scenario := Scenario{Sections: []Section{Rivals}, Description: results.Description{
		Name: name, Title: fmt.Sprintf("Messages over %s receivers%s", results.Whole(to.Count), title), Columns: messageColumns,
		About: fmt.Sprintf("One sender keeps %s messages in flight for %v, to %s agents on one host, actors in one process, or subjects of one stream. %s "+
			"Each system is otherwise set up as for one receiver.", results.Whole(s.InFlight), s.Duration, results.Whole(to.Count), about),
	}}
	plan := load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration}
	names := []string{"fpnode-memory", "protoactor", "fpnode-disk-journal", "jetstream-1-sync", "fpnode-quorum-journal", "jetstream-3-sync", "jetstream-3-sync-atomic"}
	for _, c := range contenders(to, names...) {
		scenario.Cases = append(scenario.Cases, c.under(plan, nil))
	}
	return scenario
}

func manyWays(s Scale) Scenario {
	layout := agentAt(node.Disk)
	layout.Hosts, layout.Spread, layout.Agents.Count = 2, true, s.manyAgents
	relays := layout
	relays.Spec.Kind = system.Relay
	send := func(name string, setup system.Setup, includes string) Case {
		return Case{results.Label{Name: name, Includes: includes}, true, messages(setup, load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration})}
	}
	return Scenario{
		Description: results.Description{
			Name: "many-ways", Title: "Keyed, asynchronous and agent-to-agent messages",
			Columns: []results.Metric{results.Rate, results.CPU, results.Syncs, results.Frames},
			About: fmt.Sprintf("%s `disk` agents are dealt to two hosts, and each keeps a count and its last message. "+
				"They get messages of %d bytes in turn, %s at a time, for %v. Every message crosses one link.",
				results.Whole(s.manyAgents), payload, results.Whole(s.InFlight), s.Duration),
		},
		Cases: []Case{
			send("plain", layout.Setup, "Calls from a third peer."),
			send("keyed", layout.By(system.Keyed), "The same, each with a new random key of 36 bytes."),
			send("asynchronous", layout.By(system.Asynchronous), "`Send` from a third peer. The time ends when all have been handled."),
			send("agent-to-agent", relays.By(system.Relayed), "Each agent sends what it gets to the next, which is on the other host."),
		},
	}
}

const httpConnections = 64

func overHTTP(s Scale) Scenario {
	to := load.Receivers{Count: s.httpAgents}
	remote := agentAt(node.Disk)
	remote.Agents = to
	local := remote
	local.Local = true
	post := func(name string, setup system.Setup, connections int, target bool) Case {
		plan := load.Plan{Bytes: payload, InFlight: connections, Duration: s.Duration}
		return Case{results.Label{Name: fmt.Sprintf("%s-%d", name, connections)}, target, messages(setup, plan)}
	}
	return Scenario{
		Sections: []Section{Rivals},
		Description: results.Description{
			Name: "http", Title: "Calls over HTTP", Columns: messageColumns,
			About: fmt.Sprintf("A program that is not a peer posts messages of %d bytes to %s `disk` agents in turn, over 1 or %d connections of HTTP/1.1. "+
				"Each agent keeps a count and its last message. They are on the peer that serves the API, or in `remote` on another. "+
				"`bare` is a handler of `net/http` that reads the request and stores nothing. "+
				"The caller is `net/http`'s client in every case; it shares the cores, and its CPU is included.",
				payload, results.Whole(to.Count), httpConnections),
		},
		Cases: []Case{
			post("bare", system.BareHTTP(to), httpConnections, true),
			post("fpnode", local.OverHTTP, httpConnections, true),
			post("fpnode-remote", remote.OverHTTP, httpConnections, false),
			post("bare", system.BareHTTP(to), 1, false),
			post("fpnode", local.OverHTTP, 1, false),
		},
	}
}
