package system

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/bench/internal/count"
	"github.com/fpnode/fpnode/bench/internal/feature"
)

// The kinds of agent. Each counts its messages in its own state, so that the count
// is as exact as the commits are. An empty message asks for it, and is not counted.
const (
	// Counter does nothing more, like the receivers of NATS and Proto.Actor.
	Counter = "bench-counter"
	// Keeper also keeps the last message. Steps that share a commit write only the
	// last of their messages.
	Keeper = "bench-keeper"
	// Journal keeps each message in a folder of its own, so that all are written.
	Journal = "bench-journal"
	// Tourist keeps its first message as luggage. Each later one lists peers to
	// visit, and counts once for each.
	Tourist = "bench-tourist"

	// Relay is a Keeper that passes each baton on to the next agent.
	Relay = "bench-relay"

	// bell is both the kind and the name of the agent that hears when a tour or a baton ends.
	bell = "bench-bell"
)

// JournalFolders is how many messages a Journal keeps before it overwrites the
// oldest. No commit can hold so many, so none is overwritten before it is written.
const JournalFolders = 1 << 16

func kinds(rung chan<- string) agentrt.Kinds {
	return agentrt.Kinds{
		Counter: count.Alone,
		Keeper:  count.With(func(step *agentrt.Step, body []byte, _ uint64) { step.Put("last", body) }),
		Relay:   count.With(relay),
		Journal: count.With(func(step *agentrt.Step, body []byte, earlier uint64) {
			step.Put(strconv.FormatUint(earlier%JournalFolders, 10), body)
		}),
		Tourist:      tourist,
		feature.Kind: feature.Handler,
		bell: func(_ *agentrt.Step, msg agentrt.Message) error {
			rung <- string(msg.Body)
			return nil
		},
	}
}

var stage = count.With(func(step *agentrt.Step, body []byte, earlier uint64) {
	if earlier == 0 {
		step.Put("luggage", body)
		return
	}
	next, rest, more := strings.Cut(string(body), ",")
	step.MoveTo(next)
	if !more {
		rest = tourEnd
	}
	step.Checkpoint([]byte(rest))
})

// tourEnd cannot be a peer's name.
const tourEnd = "!"

// tourist rings the bell with nothing at the end of a tour, or with what went wrong.
func tourist(step *agentrt.Step, msg agentrt.Message) error {
	switch {
	case msg.Err != nil:
		step.Send(bell, fmt.Append(nil, msg.Err))
	case string(msg.Body) == tourEnd:
		step.Send(bell, nil)
	default:
		return stage(step, msg)
	}
	return nil
}
