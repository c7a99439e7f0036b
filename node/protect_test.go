package node

import (
	"errors"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// diary replies with its entries, to which a message adds its body.
func diary(step *agentrt.Step, msg agentrt.Message) error {
	entries := append(step.Get("entries"), msg.Body...)
	step.Put("entries", entries)
	step.Reply(entries)
	return nil
}

// diaryCluster starts peers that run a recovery action for diaries.
func diaryCluster(t *testing.T, action agentrt.Kind, names ...string) map[string]*Node {
	nodes, ticket := map[string]*Node{}, ""
	var joined []*Node
	for _, name := range names {
		nodes[name] = start(t, Config{Name: name, Join: ticket, Kinds: agentrt.Kinds{"diary": diary}, Recovery: agentrt.Kinds{"diary": action}})
		ticket, joined = nodes[name].Ticket(), append(joined, nodes[name])
	}
	awaitSettled(t, joined...)
	for _, n := range nodes {
		for _, name := range names {
			wantState(t, n, name, Alive)
		}
	}
	return nodes
}

func TestRecoveryActionTakesEffectOnce(t *testing.T) {
	t.Parallel()
	nodes := diaryCluster(t, func(step *agentrt.Step, msg agentrt.Message) error {
		if msg.Type != agentrt.Recovery || !errors.Is(msg.Err, fault.Unavailable) {
			t.Errorf("the recovery action got %+v", msg)
		}
		step.Put("entries", append(step.Get("entries"), " lost "+msg.From...))
		step.Send("alarms", []byte(msg.From))
		return nil
	}, "a", "b", "c", "d", "e")
	agent, err := nodes["a"].Spawn(t.Context(), "log", Spec{Kind: "diary", Protect: Guarded})
	check(t, err)
	if len(agent.Guards) != 2 {
		t.Fatalf("spawned %+v", agent)
	}
	heir := nodes[agent.Guards[1]]
	spawn(t, heir, "alarms", Spec{Kind: "mailbox"})
	wantReply(t, heir, "log", "begun", "begun")

	// The guard goes first, or it would take over in between and fail as a host.
	check(t, nodes[agent.Guards[0]].Close())
	check(t, nodes["a"].Close())
	wantReply(t, heir, "log", ", on", "begun lost a, on")

	// A move is no failure, so the action does not run again.
	agent, err = heir.Locate(t.Context(), "log")
	check(t, err)
	spare := slices.IndexFunc(heir.Peers(), func(p Peer) bool { return nodes[p.Name].Err() == nil && p.Name != agent.Host })
	_, err = heir.Move(t.Context(), "log", heir.Peers()[spare].Name)
	check(t, err)
	wantReply(t, heir, "log", ", moved", "begun lost a, on, moved")
	awaitBodies(t, heir, "alarms", 1)
	wantReply(t, heir, "alarms", "", "2")
}

func TestFailingRecoveryActionLeavesTheBriefcase(t *testing.T) {
	t.Parallel()
	nodes := diaryCluster(t, func(*agentrt.Step, agentrt.Message) error { return errors.New("no way back") }, "a", "b", "c")
	spawn(t, nodes["a"], "log", Spec{Kind: "diary", Protect: Quorum})
	wantReply(t, nodes["b"], "log", "kept", "kept")
	check(t, nodes["a"].Close())

	letter := awaitLetters(t, nodes["b"], 1)[0]
	if !letter.Briefcase || letter.Agent != "log" || string(letter.Body) != `{"entries":"a2VwdA=="}` {
		t.Errorf("the dead letter is %+v", letter)
	}
}

// An agent whose recovery action fails is stopped, which a backlog must not bring about.
func TestRecoveryActionHasRoomInFullQueues(t *testing.T) {
	t.Parallel()
	sink := newGate()
	defer close(sink.opened)
	kinds := sink.kinds()
	kinds["hoarder"] = func(step *agentrt.Step, msg agentrt.Message) error {
		switch string(msg.Body) {
		case "timers":
			for i := range few {
				step.After(step.ID()+strconv.Itoa(i), time.Hour, nil)
			}
		case "sends":
			// An odd number overshoots the limit.
			for range few - 1 {
				step.Send("sink", nil)
			}
		}
		step.Reply(step.Get("lost"))
		return nil
	}
	recovery := agentrt.Kinds{"hoarder": func(step *agentrt.Step, msg agentrt.Message) error {
		step.Send("sink", nil)
		step.After("retry", time.Hour, nil)
		step.Put("lost", []byte(msg.From))
		return nil
	}}
	nodes := clusterOf(t, Config{Kinds: kinds, Recovery: recovery, bounds: lowBounds()}, "a", "b", "c")
	a, b := nodes[0], nodes[1]
	spawn(t, b, "sink", Spec{Kind: "gate"})
	spawn(t, a, "x", Spec{Kind: "hoarder", Protect: Quorum})
	for _, hoard := range []string{"timers", "sends", "sends"} {
		wantReply(t, b, "x", hoard, "")
	}
	for _, hoard := range []string{"timers", "sends"} {
		_, err := b.Call(t.Context(), "x", []byte(hoard))
		wantFault(t, err, fault.Overloaded, "")
	}
	check(t, a.Close())
	wantReply(t, b, "x", "", "a")
}

func TestRecoveryActionNeedsAKind(t *testing.T) {
	t.Parallel()
	_, err := Start(t.Context(), Config{Dir: t.TempDir(), Recovery: agentrt.Kinds{"diary": diary}})
	wantFault(t, err, fault.Invalid, `"diary", which is not a kind`)
	_, err = Start(t.Context(), Config{Dir: t.TempDir(), Recovery: agentrt.Kinds{"counter": nil}})
	wantFault(t, err, fault.Invalid, "nil")
}
