package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func wantState(t *testing.T, n *Node, peer string, state PeerState) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s is %s", peer, state), func() bool {
		return slices.ContainsFunc(n.Peers(), func(p Peer) bool { return p.Name == peer && p.State == state })
	})
}

func TestADrainSpreadsAgentsWhileTrafficGoesOn(t *testing.T) {
	t.Parallel()
	const agents = 20
	nodes := cluster(t, nil, "a", "b", "c")
	a, b := nodes[0], nodes[1]
	for i := range agents {
		spawn(t, a, strconv.Itoa(i), Spec{Kind: "counter", Protect: []Protection{Disk, Memory}[i%2]})
	}
	drained := make(chan error, 1)
	for total, over := 1, false; !over; total++ {
		over = len(drained) > 0
		for i := range agents {
			wantReply(t, b, strconv.Itoa(i), "", strconv.Itoa(total))
		}
		if total == 1 {
			go func() { drained <- a.Drain(t.Context(), DrainOptions{}) }()
		}
	}
	check(t, <-drained)
	if got, want := a.DrainProgress(), (DrainProgress{State: Drained, Agents: agents, Moved: agents}); got != want {
		t.Errorf("progress = %+v, want %+v", got, want)
	}
	for _, n := range nodes[1:] {
		if arrivals := stats(t, n).Arrivals; arrivals != agents/2 {
			t.Errorf("%s took %d of %d agents", n.Info().Name, arrivals, agents)
		}
	}

	_, err := b.Move(t.Context(), "0", "a")
	wantFault(t, err, fault.MoveRefused, "drain")
	if agent, err := a.Spawn(t.Context(), "late", Spec{Kind: "echo"}); err != nil || agent.Host == "a" {
		t.Errorf("a spawn through the drained peer = %+v, %v", agent, err)
	}
	check(t, a.Drain(t.Context(), DrainOptions{}))
}

func TestADrainThatNoPeerCanServeIsUndone(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Kinds: newGate().kinds()})
	start(t, Config{Name: "b", Join: a.Ticket()})
	spawn(t, a, "rare", Spec{Kind: "gate"})
	spawn(t, a, "common", Spec{Kind: "echo"})

	wantFault(t, a.Drain(t.Context(), DrainOptions{Leave: true}), fault.MoveRefused, `"rare"`)
	if state := a.DrainProgress().State; state != Serving {
		t.Errorf("the peer is %s", state)
	}
	wantHost(t, a, "rare", "a")
	wantHost(t, a, "common", "b")
	_, err := a.Move(t.Context(), "common", "a")
	check(t, err)
}

func TestADrainEndsWithItsContextOrItsPeer(t *testing.T) {
	t.Parallel()
	g := newGate()
	a := cluster(t, g.kinds(), "a", "b")[0]
	spawn(t, a, "busy", Spec{Kind: "gate"})
	step := a.Go(t.Context(), "busy", nil)
	<-g.entered
	drained := make(chan error)
	begin := func(ctx context.Context) {
		go func() { drained <- a.Drain(ctx, DrainOptions{}) }()
		eventually(t, "the drain waits for the agent", func() bool { return a.DrainProgress().Waiting == `agent "busy" has not moved yet` })
	}

	ctx, cancel := context.WithCancel(t.Context())
	begin(ctx)
	cancel()
	err := <-drained
	wantFault(t, err, fault.Unavailable, "busy")
	if state := a.DrainProgress().State; !errors.Is(err, context.Canceled) || state != Serving {
		t.Errorf("after %v the peer is %s", err, state)
	}

	begin(t.Context())
	a.beginClose()
	wantFault(t, <-drained, fault.Unavailable, "closed")
	close(g.opened)
	_, err = step.Wait()
	check(t, errors.Join(err, a.Close()))
}

// Not parallel: each page of a large letter must cross within a query's timeout.
func TestAPeerThatLeavesLosesNoAgentMessageOrLetter(t *testing.T) {
	kinds, dir := agentrt.Kinds{"refuse": func(*agentrt.Step, agentrt.Message) error { return agentrt.Reject(errors.New("not today")) }}, t.TempDir()
	a := start(t, Config{Name: "a", Dir: dir, Kinds: kinds})
	b := start(t, Config{Name: "b", Join: a.Ticket(), Kinds: kinds})
	spawn(t, a, "refuse", Spec{Kind: "refuse"})
	spawn(t, a, "total", Spec{Kind: "counter"})
	// The largest letter fits no single request.
	bodies := [][]byte{[]byte("small"), bytes.Repeat([]byte("01234567"), MaxMessageBytes/8)}
	for _, body := range bodies {
		check(t, a.Send(t.Context(), "refuse", body))
	}
	before := awaitLetters(t, a, len(bodies))
	for range 10 {
		check(t, a.Send(t.Context(), "total", nil))
	}

	check(t, a.Drain(t.Context(), DrainOptions{Leave: true}))
	<-a.Done()
	if err := a.Close(); err != nil || !errors.Is(a.Err(), ErrClosed) {
		t.Errorf("Close = %v and Err = %v", err, a.Err())
	}
	wantState(t, b, "a", Left)
	wantReply(t, b, "total", "0", "10")
	for i, letter := range awaitLetters(t, b, len(bodies)) {
		if letter.ID != before[i].ID || letter.Reason != before[i].Reason || !bytes.Equal(letter.Body, bodies[i]) {
			t.Errorf("letter %s became %s, with %d bytes", before[i].ID, letter.ID, len(letter.Body))
		}
	}
	spawn(t, b, "new", Spec{Kind: "echo"})
	wantFault(t, b.Drain(t.Context(), DrainOptions{Leave: true}), fault.Conflict, "last member")
	_, err := Start(t.Context(), Config{Dir: dir})
	wantFault(t, err, fault.Conflict, "it left")
}

func TestAPeerLeavesWithItsPlacesDataOnlyIfForced(t *testing.T) {
	t.Parallel()
	a := cluster(t, nil, "a", "b")[0]
	spawn(t, a, "porter", Spec{Kind: "courier"})
	wantReply(t, a, "porter", "add parcels 3", "3\n")
	_, err := a.Place(t.Context(), "parcels")
	check(t, err)

	wantFault(t, a.Drain(t.Context(), DrainOptions{Leave: true}), fault.Conflict, "--force (?force=true)")
	wantHost(t, a, "porter", "a")
	check(t, a.Drain(t.Context(), DrainOptions{}))
	check(t, a.Drain(t.Context(), DrainOptions{Leave: true, Force: true}))
	<-a.Done()
}

func TestAPeerDoesNotLeaveWithDataThatCameDuringTheDrain(t *testing.T) {
	t.Parallel()
	entered, opened := make(chan struct{}), make(chan struct{})
	a := cluster(t, agentrt.Kinds{"late": func(step *agentrt.Step, msg agentrt.Message) error {
		close(entered)
		<-opened
		_, err := step.Use(agentrt.Store, msg.Body)
		return err
	}}, "a", "b")[0]
	spawn(t, a, "porter", Spec{Kind: "late"})
	step := a.Go(t.Context(), "porter", []byte("add parcels 3"))
	<-entered

	left := make(chan error)
	go func() { left <- a.Drain(t.Context(), DrainOptions{Leave: true}) }()
	eventually(t, "the drain has begun", func() bool { return a.DrainProgress().State == Draining })
	close(opened)
	wantFault(t, <-left, fault.Conflict, "--force")
	_, err := step.Wait()
	check(t, err)
}
