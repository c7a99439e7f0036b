package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// pedlar visits the peers named in its first message and asks "total" for a number
// at each. Then it spawns the mailbox "diary", writes to it and exits.
func pedlar(step *agentrt.Step, msg agentrt.Message) error {
	switch {
	case msg.Err != nil:
		step.Spawn("diary", Spec{Kind: "mailbox"})
		step.Send("diary", []byte(msg.Err.Error()))
	case msg.Type == agentrt.Answer:
		step.Put("notes", fmt.Appendf(step.Get("notes"), "%s=%s ", step.Peer(), msg.Body))
		step.Send(step.Name(), step.Get("ahead"))
	case string(msg.Body) == "arrived":
		step.Ask("total", nil)
	case len(msg.Body) > 0:
		next, ahead, _ := strings.Cut(string(msg.Body), " ")
		step.Put("ahead", []byte(ahead))
		step.MoveTo(next)
		step.Send(step.Name(), []byte("arrived"))
	default:
		step.Spawn("diary", Spec{Kind: "mailbox", On: "a"})
		step.Send("diary", step.Get("notes"))
		step.Exit()
	}
	return nil
}

func awaitMail(t *testing.T, n *Node, name string) (mail []Mail) {
	t.Helper()
	eventually(t, name+" has mail", func() bool {
		mail, _, _ = n.Inbox(t.Context(), name, InboxQuery{Wait: time.Second})
		return len(mail) > 0
	})
	return mail
}

func TestAnAgentMovesAsksSpawnsSendsAndExits(t *testing.T) {
	t.Parallel()
	for _, protect := range []Protection{Disk, Memory} {
		nodes := cluster(t, agentrt.Kinds{"pedlar": pedlar}, "a", "b", "c")
		a := nodes[0]
		spawn(t, a, "total", Spec{Kind: "counter"})
		spawn(t, a, "pedlar", Spec{Kind: "pedlar", Protect: protect})
		wantReply(t, a, "pedlar", "b c a c", "")
		if mail := awaitMail(t, a, "diary"); string(mail[0].Body) != "b=1 c=2 a=3 c=4 " || mail[0].From != "pedlar" {
			t.Errorf("the diary of the %s agent says %q, from %s", protect, mail[0].Body, mail[0].From)
		}
		eventually(t, "the name is free", func() bool {
			_, err := nodes[1].Spawn(t.Context(), "pedlar", Spec{Kind: "echo"})
			return err == nil
		})
	}
}

func TestARefusalComesBackToTheAgent(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Kinds: agentrt.Kinds{"pedlar": pedlar}})
	spawn(t, a, "total", Spec{Kind: "echo"})
	spawn(t, a, "pedlar", Spec{Kind: "pedlar"})
	wantReply(t, a, "pedlar", "atlantis", "")
	if mail := awaitMail(t, a, "diary"); !strings.Contains(string(mail[0].Body), "atlantis") || !strings.Contains(string(mail[0].Body), "unknown_peer") {
		t.Errorf("the diary says %q", mail[0].Body)
	}
}

func TestEachMistakeHasItsCode(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Kinds: agentrt.Kinds{"pedlar": pedlar}})
	start(t, Config{Name: "b", Join: a.Ticket()})
	ctx := t.Context()
	spawn(t, a, "total", Spec{Kind: "counter"})
	spawn(t, a, "pedlar", Spec{Kind: "pedlar"})

	_, err := a.Spawn(ctx, "total", Spec{Kind: "echo"})
	wantFault(t, err, fault.NameTaken, "total")
	_, err = a.Spawn(ctx, "x", Spec{Kind: "unicorn"})
	wantFault(t, err, fault.UnknownKind, "unicorn")
	_, err = a.Move(ctx, "total", "atlantis")
	wantFault(t, err, fault.UnknownPeer, "atlantis")
	_, err = a.Move(ctx, "pedlar", "b")
	wantFault(t, err, fault.MoveRefused, "pedlar")
	_, err = a.Call(ctx, "total", []byte("many"))
	wantFault(t, err, fault.HandlerFailed, "many")
	_, err = a.Call(ctx, "total", nil, WithRoute("scenic"))
	wantFault(t, err, fault.Invalid, "scenic")
	_, err = a.Tables("..")
	wantFault(t, err, fault.Invalid, "..")
	_, err = a.Move(t.Context(), "..", "nowhere")
	wantFault(t, err, fault.Invalid, "..")
	check(t, a.Stop(ctx, "total"))
	_, err = a.Locate(ctx, "total")
	wantFault(t, err, fault.UnknownAgent, "total")
}

func TestOneOfRacingSpawnsWins(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	outcomes := make(chan error)
	for _, n := range nodes {
		go func() {
			_, err := n.Spawn(t.Context(), "prize", Spec{Kind: "echo"})
			outcomes <- err
		}()
	}
	wins := 0
	for range nodes {
		if err := <-outcomes; err == nil {
			wins++
		} else if !errors.Is(err, fault.NameTaken) {
			t.Error(err)
		}
	}
	if wins != 1 {
		t.Errorf("%d spawns succeeded", wins)
	}
}

func TestTablesNameThePeersOfAMove(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b")
	spawn(t, nodes[0], "caf\u00e9", Spec{Kind: "echo"})
	agent, err := nodes[0].Move(t.Context(), "cafe\u0301", "b")
	check(t, err)
	eventually(t, "a points at b", func() bool {
		tables, err := nodes[0].Tables("cafe\u0301")
		check(t, err)
		return !tables.Present && tables.Mob == agent.Counter-1 && slices.Equal(tables.Loc, []Pointer{{Site: "b", Counter: agent.Counter}})
	})
	if stats, err := nodes[1].Stats(); err != nil || stats.Arrivals != 1 || stats.FramesSent == 0 {
		t.Errorf("Stats = %+v, %v", stats, err)
	}
}

func TestAMailboxIsPagedTrimmedAndAwaited(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b")
	a := nodes[0]
	spawn(t, nodes[1], "jobs", Spec{Kind: "mailbox"})
	wantPage := func(query InboxQuery, want string) {
		t.Helper()
		mail, more, err := a.Inbox(t.Context(), "jobs", query)
		got := ""
		for _, m := range mail {
			got += fmt.Sprintf("%d:%s ", m.Seq, m.Body)
		}
		if got += fmt.Sprint(more); err != nil || got != want {
			t.Errorf("Inbox(%+v) = %q, %v; want %q", query, got, err, want)
		}
	}
	wantPage(InboxQuery{Wait: 20 * time.Millisecond}, "false")
	for i, body := range []string{"x", "y", "z"} {
		wantReply(t, a, "jobs", body, fmt.Sprint(i+1))
	}
	wantPage(InboxQuery{Limit: 2}, "1:x 2:y true")
	check(t, a.Trim(t.Context(), "jobs", 2))
	wantPage(InboxQuery{}, "3:z false")

	done := make(chan struct{})
	go func() {
		defer close(done)
		wantPage(InboxQuery{After: 3, Wait: DefaultWait}, "4:new false")
	}()
	wantReply(t, nodes[1], "jobs", "new", "4")
	<-done

	_, _, err := a.Inbox(t.Context(), "nobody", InboxQuery{Wait: DefaultWait})
	wantFault(t, err, fault.UnknownAgent, "nobody")
}

func TestRacingSendersSpawnAnAgentOnce(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	var sent []*Pending
	for _, n := range nodes {
		sent = append(sent, n.Go(t.Context(), "total", nil, WithKind("counter"), WithProtect(Memory)))
	}
	for _, message := range sent {
		_, err := message.Wait()
		check(t, err)
	}
	wantReply(t, nodes[0], "total", "0", "3", WithKind("echo"))
	if agent, err := nodes[1].Locate(t.Context(), "total"); err != nil || agent.Protect != Memory {
		t.Errorf("Locate = %+v, %v", agent, err)
	}
}

func TestALabelNamesAPlace(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Labels: map[string]string{"zone": "us"}})
	start(t, Config{Name: "b", Join: a.Ticket(), Labels: map[string]string{"zone": "eu"}})
	spawn(t, a, "x", Spec{Kind: "echo", On: "zone=eu"})
	wantHost(t, a, "x", "b")
	_, err := a.Move(t.Context(), "x", "zone=us")
	check(t, err)
	wantHost(t, a, "x", "a")
}
