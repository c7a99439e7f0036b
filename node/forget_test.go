package node

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/fault"
)

func TestForgetNamesWhatIsLostAndFreesIt(t *testing.T) {
	t.Parallel()
	nodes, dir := cluster(t, nil, "a", "b"), t.TempDir()
	a, b := nodes[0], nodes[1]
	c := start(t, Config{Name: "c", Dir: dir, Join: a.Ticket()})
	awaitSettled(t, a, b, c)
	for name, host := range map[string]string{"born": "c", "escaped": "c", "stopped": "c", "came": "a", "elsewhere": "b"} {
		spawn(t, a, name, Spec{Kind: "counter", On: host})
	}
	for name, host := range map[string]string{"escaped": "b", "came": "c"} {
		_, err := a.Move(t.Context(), name, host)
		check(t, err)
	}
	check(t, a.Stop(t.Context(), "stopped"))
	wantFault(t, a.Forget(t.Context(), "c", ForgetOptions{Force: true}), fault.Conflict, "alive")
	wantFault(t, a.Forget(t.Context(), "z", ForgetOptions{}), fault.UnknownPeer, "z")
	check(t, c.Close())

	wantFault(t, a.Forget(t.Context(), "c", ForgetOptions{}), fault.Conflict, `agents: "born" "came";`)
	var lost []string
	for page := (Page{Limit: 2}); ; {
		list, err := b.LastSeenOn(t.Context(), "c", page)
		check(t, err)
		for _, agent := range list.Agents {
			lost = append(lost, fmt.Sprint(agent.Name, " ", agent.Kind, " ", agent.Host))
		}
		if page.Cursor = list.Next; list.Next == "" {
			break
		}
	}
	if got := strings.Join(lost, ", "); got != "born counter c, came counter c" {
		t.Errorf("last seen on c: %s", got)
	}

	check(t, a.Forget(t.Context(), "c", ForgetOptions{Force: true}))
	for _, name := range []string{"born", "came"} {
		_, err := a.Call(t.Context(), name, nil)
		wantFault(t, err, fault.AgentLost, "peer c")
		spawn(t, a, name, Spec{Kind: "echo"})
		wantReply(t, b, name, "new", "new")
	}
	wantReply(t, a, "escaped", "", "1")
	check(t, a.Forget(t.Context(), "c", ForgetOptions{}))

	// The refusal may come during the start, or just after it.
	c, err := Start(t.Context(), Config{Dir: dir})
	if err == nil {
		<-c.Done()
		err = c.Close()
	}
	wantFault(t, err, fault.Conflict, `forgotten by peer "a"`)
}

func TestForgetNeedsForceOnlyIfAgentsMayBeLost(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Redundancy: 1})
	b := start(t, Config{Name: "b", Join: a.Ticket()})
	config := Config{Name: "c", Dir: t.TempDir(), Join: a.Ticket()}
	c := start(t, config)
	awaitSettled(t, a, b, c)
	check(t, b.Close())
	check(t, c.Close())

	// With a redundancy of 1, c may be the only one that knows of an agent on b.
	wantFault(t, a.Forget(t.Context(), "b", ForgetOptions{}), fault.Unavailable, "while c do")
	check(t, a.Forget(t.Context(), "b", ForgetOptions{Force: true}))
	// And b may have been the only one to see c start again.
	wantFault(t, a.Forget(t.Context(), "c", ForgetOptions{}), fault.Conflict, "not known to have stopped with none")

	c = start(t, config)
	awaitSettled(t, a, c)
	check(t, c.Close())
	check(t, a.Forget(t.Context(), c.Info().ID, ForgetOptions{}))
	wantState(t, a, "c", Left)
	spawn(t, a, "again", Spec{Kind: "echo"})
}

func TestForgetKeepsWhatAClosedPeerStillHolds(t *testing.T) {
	t.Parallel()
	for held, hold := range map[string]func(t *testing.T, a, c *Node){
		"a message": func(t *testing.T, a, c *Node) { check(t, c.Send(t.Context(), "slow", nil)) },
		"a letter": func(t *testing.T, a, c *Node) {
			check(t, c.Send(t.Context(), "count", []byte("no number"), WithKind("counter")))
			awaitLetters(t, c, 1)
			check(t, c.Stop(t.Context(), "count"))
		},
		"a place's key": func(t *testing.T, a, c *Node) {
			travel(t, a, "{name: trip, steps: [{id: note, at: c, message: put note here}, {id: back, at: a, after: note, message: get note}]}")
		},
	} {
		t.Run(held, func(t *testing.T) {
			t.Parallel()
			g := newGate()
			defer close(g.opened)
			nodes := cluster(t, g.kinds(), "a", "b", "c")
			a, c := nodes[0], nodes[2]
			spawn(t, a, "slow", Spec{Kind: "gate"})
			hold(t, a, c)
			check(t, c.Close())
			wantFault(t, a.Forget(t.Context(), "c", ForgetOptions{}), fault.Conflict, `"c" would lose any asynchronous messages`)
			check(t, a.Forget(t.Context(), "c", ForgetOptions{Force: true}))
		})
	}
}

func TestALostAgentIsReplacedOnlyOnceItIsStopped(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	a, c := nodes[0], nodes[2]
	wantReply(t, c, "x", "100", "100", WithKind("counter"))
	check(t, c.Close())
	check(t, a.Forget(t.Context(), "c", ForgetOptions{Force: true}))
	for _, n := range nodes[:2] {
		_, err := n.Call(t.Context(), "x", []byte("1"), WithKind("counter"))
		wantFault(t, err, fault.AgentLost, "peer c")
	}
	check(t, a.Stop(t.Context(), "x"))
	wantReply(t, a, "x", "1", "1", WithKind("counter"))
}

func TestRegistrarsSettleOnlyWithEveryMember(t *testing.T) {
	t.Parallel()
	a := cluster(t, nil, "a", "b")[0]
	config := Config{Name: "c", Dir: t.TempDir(), Join: a.Ticket()}
	check(t, start(t, config).Close())
	d := start(t, Config{Name: "d", Join: a.Ticket()})
	eventually(t, "a waits for c", func() bool { return !stats(t, a).Settled })
	if stats(t, d).Settled {
		t.Error("d has settled while c is down")
	}
	awaitSettled(t, a, start(t, config), d)
}
