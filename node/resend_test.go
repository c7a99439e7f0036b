package node

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func TestAKeyDoesNotMakeAResendToANewBirthSafe(t *testing.T) {
	t.Parallel()
	ids := make(chan string, 2)
	hanging := agentrt.Kinds{"pay": func(s *agentrt.Step, _ agentrt.Message) error {
		if ids <- s.ID(); s.Peer() == "b" {
			<-s.Context().Done()
			return s.Context().Err()
		}
		return nil
	}}
	a := start(t, Config{Name: "a", Kinds: hanging, Listen: anyPort})
	config := Config{Name: "b", Dir: t.TempDir(), Join: a.Ticket(), Kinds: hanging, Listen: anyPort}
	b := start(t, config)
	awaitSettled(t, a, b)
	spawn(t, b, "x", Spec{Kind: "pay", Protect: Memory})
	check(t, a.Send(t.Context(), "x", nil, WithKey("order-1")))
	first := <-ids
	_ = b.Close() // It reports the handler that it had to leave behind.
	start(t, config)

	letter := awaitLetters(t, a, 1)[0]
	wantFault(t, a.ResendLetter(t.Context(), letter.ID), fault.Conflict, "has ended")
	spawn(t, a, "x", Spec{Kind: "pay"})
	wantFault(t, a.ResendLetter(t.Context(), letter.ID), fault.Conflict, "has ended")
	check(t, a.ForceResendLetter(t.Context(), letter.ID))
	if second := <-ids; second != first {
		t.Errorf("the step's ID was %s, and then %s", first, second)
	}
}

func TestADelayedMessageKeepsItsTimesInItsLetter(t *testing.T) {
	t.Parallel()
	failing := agentrt.Kinds{"down": func(*agentrt.Step, agentrt.Message) error { return errors.New("down") }}
	n := start(t, Config{Kinds: failing, RetryFor: 300 * time.Millisecond})
	spawn(t, n, "x", Spec{Kind: "down"})
	check(t, n.Send(t.Context(), "x", nil, WithDelay(time.Millisecond)))
	letter := awaitLetters(t, n, 1)[0]
	if letter.Time.Sub(letter.Due) < 300*time.Millisecond || letter.Time.Sub(letter.Sent) < 300*time.Millisecond {
		t.Errorf("the letter has the times of a retry: %+v", letter)
	}
}

func TestAResentMessageWaitsUntilItIsDue(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	spawn(t, n, "x", Spec{Kind: "counter"})
	check(t, n.Send(t.Context(), "x", []byte("5"), WithDelay(24*time.Hour)))
	wantReply(t, n, "x", "0", "0")
	check(t, n.Stop(t.Context(), "x"))
	letter := awaitLetters(t, n, 1)[0]
	spawn(t, n, "x", Spec{Kind: "counter"})
	check(t, n.ResendLetter(t.Context(), letter.ID))
	wantReply(t, n, "x", "0", "0")
}

func TestTheRefusalOfAMoveToALongLabelCanBeStored(t *testing.T) {
	t.Parallel()
	label := "zone=" + strings.Repeat("z", 255)
	n := start(t, Config{Kinds: agentrt.Kinds{"mover": func(s *agentrt.Step, msg agentrt.Message) error {
		if msg.Type == agentrt.MoveRefused {
			return agentrt.Reject(msg.Err)
		}
		s.MoveTo(label)
		return nil
	}}})
	spawn(t, n, "x", Spec{Kind: "mover"})
	wantReply(t, n, "x", "", "")
	if letter := awaitLetters(t, n, 1)[0]; letter.From != label {
		t.Errorf("the letter is from %q", letter.From)
	}
}

func TestRefusalsThatAreNotHandledStopAnAgentsSends(t *testing.T) {
	const size = 8 << 20
	n := start(t, Config{Kinds: agentrt.Kinds{"sender": func(s *agentrt.Step, msg agentrt.Message) error {
		if msg.Type != agentrt.Request {
			return errors.New("unexpected")
		}
		s.Send("nobody", make([]byte, size))
		return nil
	}}})
	spawn(t, n, "x", Spec{Kind: "sender"})
	var err error
	for sent := 0; err == nil && sent < 520<<20; sent += size {
		_, err = n.Call(t.Context(), "x", nil)
	}
	wantFault(t, err, fault.Overloaded, "full")
}
