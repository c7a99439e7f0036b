package node

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// alarms is a kind that takes lines such as "NAME 1s" or "NAME cancel", and tells
// the mailbox "log" of each timer that fires.
var alarms = agentrt.Kinds{"alarms": func(step *agentrt.Step, msg agentrt.Message) error {
	if msg.Type == agentrt.Timer {
		step.Send("log", msg.Body)
		return nil
	}
	for line := range strings.Lines(string(msg.Body)) {
		name, when, _ := strings.Cut(strings.TrimSpace(line), " ")
		if delay, err := time.ParseDuration(when); err == nil {
			step.After(name, delay, []byte(name))
		} else {
			step.Cancel(name)
		}
	}
	return nil
}}

func TestTimersFireOnceThroughAMoveAndARestart(t *testing.T) {
	t.Parallel()
	a, dir := start(t, Config{Name: "a", Kinds: alarms}), t.TempDir()
	b := start(t, Config{Name: "b", Dir: dir, Join: a.Ticket(), Kinds: alarms})
	spawn(t, a, "log", Spec{Kind: "mailbox"})
	spawn(t, a, "clock", Spec{Kind: "alarms"})
	wantReply(t, a, "clock", "first 1s\ncancelled 1ms\nsecond 1ms\nsecond 1100ms\ncancelled cancel", "")
	_, err := a.Move(t.Context(), "clock", "b")
	check(t, err)
	check(t, b.Close())

	// Nothing but its timers wakes the agent.
	start(t, Config{Dir: dir, Kinds: alarms})
	awaitBodies(t, a, "log", 2)
	wantReply(t, a, "clock", "last 0s", "")
	if got := awaitBodies(t, a, "log", 3); got != "first second last" {
		t.Errorf("the timers that fired are %q", got)
	}
}

func TestADelayedMessageWaitsInItsAgent(t *testing.T) {
	t.Parallel()
	const delay = 200 * time.Millisecond
	nodes := cluster(t, nil, "a", "b")
	a := nodes[0]
	spawn(t, a, "box", Spec{Kind: "mailbox"})
	sent := time.Now()
	check(t, a.Send(t.Context(), "box", []byte("never"), WithDelay(time.Hour)))
	check(t, a.Send(t.Context(), "box", []byte("soon"), WithDelay(delay)))
	_, err := a.Move(t.Context(), "box", "b")
	check(t, err)
	if got := awaitBodies(t, a, "box", 1); got != "soon" || time.Since(sent) < delay {
		t.Errorf("%q came after %v", got, time.Since(sent))
	}

	check(t, a.Stop(t.Context(), "box"))
	if letter := awaitLetters(t, a, 1)[0]; string(letter.Body) != "never" {
		t.Errorf("the stop left the letter %+v", letter)
	}
	_, err = a.Call(t.Context(), "box", nil, WithDelay(delay))
	wantFault(t, err, fault.Invalid, "Send")
	wantFault(t, a.Send(t.Context(), "box", nil, WithDelay(-delay)), fault.Invalid, "delay")
}

func TestAgentsSleepThroughARestartUntilTheyAreCalled(t *testing.T) {
	t.Parallel()
	const agents = 50
	dir := t.TempDir()
	n := start(t, Config{Dir: dir})
	for i := range agents {
		wantReply(t, n, strconv.Itoa(i), "", "1", WithKind("counter"))
	}
	check(t, n.Close())

	n = start(t, Config{Dir: dir})
	wantReply(t, n, "7", "", "2")
	if resident := stats(t, n).Resident; resident != 1 {
		t.Errorf("%d of %d agents are in memory, and one was called", resident, agents)
	}
}
