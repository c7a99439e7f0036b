package node

import (
	"errors"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// unruly is a kind that appends each message to its briefcase and replies with
// all of them, and misbehaves as the message says.
type unruly struct {
	release  chan struct{}
	failures atomic.Int32
	cured    atomic.Bool
}

func newUnruly() *unruly { return &unruly{release: make(chan struct{})} }

func (u *unruly) kinds() agentrt.Kinds {
	return agentrt.Kinds{"unruly": func(step *agentrt.Step, msg agentrt.Message) error {
		all := append(step.Get("all"), msg.Body...)
		step.Put("all", all)
		step.Reply(all)
		switch string(msg.Body) {
		case "fail":
			if u.failures.Add(1); !u.cured.Load() {
				return agentrt.Reject(errors.New("not today"))
			}
		case "panic":
			panic("at the disco")
		case "hang":
			<-u.release
			step.Put("all", []byte("too late"))
		case "goexit":
			runtime.Goexit()
		}
		return nil
	}}
}

// stepTimeout is long enough that a busy machine fails no handler that does not hang.
const stepTimeout = 500 * time.Millisecond

func TestABadStepCommitsNothingAndBlocksNothing(t *testing.T) {
	t.Parallel()
	u := newUnruly()
	n := start(t, Config{Kinds: u.kinds(), StepTimeout: stepTimeout})
	spawn(t, n, "x", Spec{Kind: "unruly"})
	causes := map[string]string{"fail": "not today", "panic": "at the disco", "hang": "within 500ms", "goexit": "did not return"}
	script := strings.Fields("a fail b panic c hang hang d goexit goexit e")
	var sent []*Pending
	for _, body := range script {
		sent = append(sent, n.Go(t.Context(), "x", []byte(body)))
	}
	for i, message := range sent {
		if _, err := message.Wait(); causes[script[i]] == "" {
			check(t, err)
		} else {
			wantFault(t, err, fault.HandlerFailed, causes[script[i]])
		}
	}
	if abandoned := stats(t, n).Abandoned; abandoned != 2 {
		t.Errorf("%d handlers were abandoned, want 2", abandoned)
	}
	close(u.release)
	eventually(t, "the handlers have returned", func() bool { return stats(t, n).Abandoned == 0 })
	wantReply(t, n, "x", "", "abcde")
	check(t, n.Close())
}

func TestASlowAgentHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	g := newGate()
	a := start(t, Config{Name: "a", Kinds: g.kinds(), StepTimeout: time.Hour})
	b := start(t, Config{Name: "b", Join: a.Ticket()})
	spawn(t, a, "slow", Spec{Kind: "gate"})
	spawn(t, a, "quick", Spec{Kind: "counter"})
	slow := b.Go(t.Context(), "slow", nil)
	<-g.entered
	for i := range 20 {
		wantReply(t, b, "quick", "", strconv.Itoa(i+1))
	}
	wantHost(t, b, "slow", "a")
	close(g.opened)
	_, err := slow.Wait()
	check(t, err)
}

func TestADeadLetterIsResentOnceOrDroppedFromAnyPeer(t *testing.T) {
	t.Parallel()
	u := newUnruly()
	nodes := cluster(t, u.kinds(), "a", "b", "c")
	a, b := nodes[0], nodes[1]
	spawn(t, a, "x", Spec{Kind: "unruly"})
	check(t, a.Send(t.Context(), "x", []byte("fail")))
	first := awaitLetters(t, b, 1)[0]
	if runs, kept := u.failures.Load(), stats(t, a).DeadLetters; runs != 1 || kept != 1 {
		t.Errorf("the handler ran %d times, and the sender keeps %d letters", runs, kept)
	}

	check(t, b.ResendLetter(t.Context(), first.ID))
	second := awaitLetters(t, a, 1)[0]
	if second.ID == first.ID || string(second.Body) != "fail" {
		t.Errorf("after %+v failed again, the letter is %+v", first, second)
	}
	wantFault(t, b.ResendLetter(t.Context(), first.ID), fault.NotFound, first.ID)

	u.cured.Store(true)
	outcomes := make(chan error)
	for _, n := range nodes {
		go func() { outcomes <- n.ResendLetter(t.Context(), second.ID) }()
	}
	for range nodes {
		if err := <-outcomes; !errors.Is(err, fault.NotFound) {
			check(t, err)
		}
	}
	for _, n := range nodes {
		// Each call follows that peer's own resend.
		_, err := n.Call(t.Context(), "x", nil)
		check(t, err)
	}
	wantReply(t, a, "x", "", "fail")

	u.cured.Store(false)
	check(t, a.Send(t.Context(), "x", []byte("fail")))
	third := awaitLetters(t, b, 1)[0]
	check(t, b.DropLetter(t.Context(), third.ID))
	awaitLetters(t, b, 0)
	check(t, a.Close())
	wantFault(t, b.DropLetter(t.Context(), third.ID), fault.Unavailable, "no answer from a")
}

func TestCloseFinishesTheStepUnderWay(t *testing.T) {
	t.Parallel()
	g := newGate()
	nodes := cluster(t, g.kinds(), "a", "b")
	a, b := nodes[0], nodes[1]
	spawn(t, a, "slow", Spec{Kind: "gate"})
	spawn(t, a, "echo", Spec{Kind: "echo"})
	step := b.Go(t.Context(), "slow", nil)
	<-g.entered

	a.beginClose()
	eventually(t, "the peer takes no more calls", func() bool {
		_, err := a.Locate(t.Context(), "echo")
		return errors.Is(err, fault.Unavailable)
	})
	close(g.opened)
	check(t, a.Close())
	_, err := step.Wait()
	check(t, err)
}

func TestARefusedSpawnOfAnEndedAgentIsResentAsASpawn(t *testing.T) {
	t.Parallel()
	n := start(t, Config{Name: "a", Kinds: agentrt.Kinds{"parent": func(step *agentrt.Step, _ agentrt.Message) error {
		step.Spawn("child", Spec{Kind: "unheard-of"})
		step.Exit()
		return nil
	}}})
	spawn(t, n, "parent", Spec{Kind: "parent"})
	wantReply(t, n, "parent", "", "")
	letter := awaitLetters(t, n, 1)[0]
	if letter.Agent != "child" || len(letter.Body) != 0 || letter.Type != "spawn" || letter.From != "parent" {
		t.Fatalf("the dead letter is %+v", letter)
	}
	able := start(t, Config{Name: "b", Join: n.Ticket(), Kinds: agentrt.Kinds{"unheard-of": newUnruly().kinds()["unruly"]}})
	check(t, able.ResendLetter(t.Context(), letter.ID))
	wantReply(t, n, "child", "first", "first")
}
