package node

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
)

// outage is a kind that keeps a log, and replies with it. While it is down, it fails
// the messages that begin with "!". A message "@BODY" sets a timer.
type outage struct {
	over     atomic.Bool
	failures atomic.Int32
	// failed is the ID of the last step that failed, and handled the last of those that did not.
	failed, handled atomic.Value
}

func (o *outage) kinds() agentrt.Kinds {
	return agentrt.Kinds{"log": func(step *agentrt.Step, msg agentrt.Message) error {
		entry := string(msg.Body)
		if body, timed := strings.CutPrefix(entry, "@"); timed {
			step.After("reminder", 0, []byte(body))
			return nil
		}
		if strings.HasPrefix(entry, "!") {
			if !o.over.Load() {
				o.failed.Store(step.ID())
				o.failures.Add(1)
				return errors.New("the database is down")
			}
			o.handled.Store(step.ID())
		}
		if msg.Type == agentrt.Timer {
			entry = msg.From + entry
		}
		log := strings.Join(strings.Fields(string(step.Get("log"))+" "+entry), " ")
		step.Put("log", []byte(log))
		step.Reply([]byte(log))
		return nil
	}}
}

func awaitReply(t *testing.T, n *Node, name, want string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s replies %q", name, want), func() bool {
		reply, err := n.Call(t.Context(), name, nil)
		check(t, err)
		return string(reply) == want
	})
}

func TestABriefOutageKeepsOrderAndLetsCallsPass(t *testing.T) {
	t.Parallel()
	var o outage
	nodes := cluster(t, o.kinds(), "a", "b")
	a, b := nodes[0], nodes[1]
	spawn(t, a, "x", Spec{Kind: "log"})
	for _, body := range strings.Fields("1 !2 3 !4 5") {
		check(t, b.Send(t.Context(), "x", []byte(body)))
	}
	eventually(t, "the handler has failed four times", func() bool { return o.failures.Load() >= 4 })
	wantReply(t, b, "x", "call", "1 call")
	check(t, a.Send(t.Context(), "x", []byte("other")))
	wantReply(t, a, "x", "", "1 call other")

	list, err := b.Failing(t.Context(), "", Page{})
	check(t, err)
	if len(list.Steps) != 1 || stats(t, a).Failing != 1 {
		t.Fatalf("the failing steps are %+v", list)
	}
	if f := list.Steps[0]; f.Agent != "x" || f.ID != o.failed.Load() || f.Host != "a" || f.From != "b" || f.Tries < 3 || !strings.Contains(f.Reason, "database") {
		t.Errorf("the failing step is %+v", f)
	}
	_, err = a.Move(t.Context(), "x", "b")
	check(t, err)

	o.over.Store(true)
	awaitReply(t, a, "x", "1 call other !2 3 !4 5")
	if s := stats(t, b); s.Failing+s.DeadLetters+stats(t, a).Failing > 0 {
		t.Errorf("afterwards %d agents fail, and there are %d dead letters", s.Failing, s.DeadLetters)
	}
}

func TestATimerOutlastsABriefOutage(t *testing.T) {
	t.Parallel()
	var o outage
	n := start(t, Config{Kinds: o.kinds()})
	wantReply(t, n, "x", "@!", "", WithKind("log"))
	eventually(t, "the timer has failed four times", func() bool { return o.failures.Load() >= 4 })
	o.over.Store(true)
	awaitReply(t, n, "x", "reminder!")
}

func TestATimersLetterIsResentAsThatTimer(t *testing.T) {
	t.Parallel()
	var o outage
	n := start(t, Config{Kinds: o.kinds(), RetryFor: 50 * time.Millisecond})
	wantReply(t, n, "x", "@!", "", WithKind("log"))
	l := awaitLetters(t, n, 1)[0]
	if l.Type != "timer" || l.From != "reminder" || string(l.Body) != "!" || l.InDoubt || l.Sent.IsZero() || l.Due.IsZero() || l.Time.Before(l.Due) {
		t.Errorf("the dead letter is %+v", l)
	}
	o.over.Store(true)
	check(t, n.ResendLetter(t.Context(), l.ID))
	wantReply(t, n, "x", "", "reminder!")
	if o.handled.Load() != o.failed.Load() {
		t.Errorf("the step %s was resent as %s", o.failed.Load(), o.handled.Load())
	}
}
