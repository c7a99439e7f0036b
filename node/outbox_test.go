package node

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// relay takes "RECEIVER COUNT", sends so many empty messages, and exits if "exit" follows.
func relay(step *agentrt.Step, msg agentrt.Message) error {
	words := strings.Fields(string(msg.Body))
	count, err := strconv.Atoi(words[1])
	for range count {
		step.Send(words[0], nil)
	}
	if len(words) > 2 {
		step.Exit()
	}
	return err
}

func TestADeadReceiverBlocksNoOther(t *testing.T) {
	t.Parallel()
	nodes := clusterOf(t, Config{Kinds: agentrt.Kinds{"relay": relay}, bounds: lowBounds()}, "a", "b", "c")
	a := nodes[0]
	spawn(t, a, "topic", Spec{Kind: "relay", Protect: Memory})
	spawn(t, a, "healthy", Spec{Kind: "counter", On: "b"})
	spawn(t, a, "away", Spec{Kind: "counter", On: "c"})
	check(t, nodes[2].Close())
	for range 4 {
		wantReply(t, a, "topic", fmt.Sprint("away ", few/4), "")
	}
	_, err := a.Call(t.Context(), "topic", []byte("away 1"))
	wantFault(t, err, fault.Overloaded, `to agent "away"`)

	wantReply(t, a, "topic", "healthy 5", "")
	awaitTotal(t, a, "healthy", 5)
}

func awaitTotal(t *testing.T, n *Node, counter string, want int) {
	t.Helper()
	eventually(t, fmt.Sprint(counter, " has a total of ", want), func() bool {
		reply, err := n.Call(t.Context(), counter, []byte("0"))
		check(t, err)
		return string(reply) == strconv.Itoa(want)
	})
}

// fivePeers completes the config, from which the peer "away" can restart.
func fivePeers(t *testing.T, config *Config) (host, survivor, away *Node) {
	nodes := cluster(t, config.Kinds, "host", "a", "b", "c")
	config.Name, config.Dir, config.Join = "away", t.TempDir(), nodes[0].Ticket()
	away = start(t, *config)
	awaitSettled(t, append(nodes, away)...)
	return nodes[0], nodes[1], away
}

// loseHostLater closes the host of "x", which has exited, once the group of an agent
// that ended later and owed nothing has gone.
func loseHostLater(t *testing.T, host, survivor *Node) {
	t.Helper()
	spawn(t, host, "later", Spec{Kind: "echo", Protect: Quorum, Witnesses: []string{survivor.Info().Name}})
	check(t, host.Stop(t.Context(), "later"))
	eventually(t, "the later group has gone", func() bool {
		tables, err := survivor.Tables("later")
		return err == nil && tables.Replica == nil
	})
	_, err := survivor.Spawn(t.Context(), "x", Spec{Kind: "echo"})
	wantFault(t, err, fault.NameTaken, "x")
	check(t, host.Close())
}

func TestAnExitKeepsItsSendsThroughTheLossOfItsHost(t *testing.T) {
	t.Parallel()
	config := Config{Kinds: agentrt.Kinds{"relay": relay}}
	host, survivor, away := fivePeers(t, &config)
	spawn(t, away, "receiver", Spec{Kind: "counter"})
	check(t, away.Close())
	spawn(t, host, "x", Spec{Kind: "relay", Protect: Quorum})
	wantReply(t, host, "x", "receiver 5 exit", "")
	loseHostLater(t, host, survivor)

	awaitTotal(t, start(t, config), "receiver", 5)
	awaitFree(t, survivor, "x")
	wantReply(t, survivor, "receiver", "0", "5")
}

func TestAnExitKeepsItsDecisionsThroughTheLossOfItsHost(t *testing.T) {
	t.Parallel()
	r := newTill(true)
	config := Config{Resources: map[string]agentrt.Resource{"till": r}, Kinds: agentrt.Kinds{"shopper": func(step *agentrt.Step, msg agentrt.Message) error {
		if string(msg.Body) == "exit" {
			step.Exit()
			return nil
		}
		return shopper(step, msg)
	}}}
	host, survivor, away := fivePeers(t, &config)
	spawn(t, host, "x", Spec{Kind: "shopper", Protect: Quorum, On: "away"})
	wantReply(t, host, "x", "bread", "")
	_, err := host.Move(t.Context(), "x", "host")
	check(t, err)
	check(t, away.Close())
	wantReply(t, host, "x", "exit", "")
	loseHostLater(t, host, survivor)

	r.free()
	away = start(t, config)
	eventually(t, "the step is decided", func() bool { return stats(t, away).Undecided == 0 })
	if r.String() != "[bread] and 0 held" {
		t.Errorf("the till has %v", r)
	}
	awaitFree(t, survivor, "x")
}

func awaitFree(t *testing.T, n *Node, name string) {
	t.Helper()
	eventually(t, name+" is free", func() bool {
		_, err := n.Spawn(t.Context(), name, Spec{Kind: "echo"})
		if !errors.Is(err, fault.NameTaken) {
			check(t, err)
		}
		return err == nil
	})
}
