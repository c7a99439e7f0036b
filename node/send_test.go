package node

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
)

func TestMessagesInFlightFollowAMovingAgentOnceAndInOrder(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	for _, protect := range []Protection{Disk, Memory} {
		name := string(protect)
		spawn(t, nodes[0], name, Spec{Kind: "counter", Protect: protect})
		var inFlight []*Pending
		for _, to := range []string{"b", "c", "a", "c", "b"} {
			for range 1000 {
				inFlight = append(inFlight, nodes[0].Go(t.Context(), name, nil))
			}
			agent, err := nodes[1].Move(t.Context(), name, to)
			if err != nil || agent.Host != to || agent.Protect != protect {
				t.Fatalf("Move to %s = %+v, %v", to, agent, err)
			}
		}
		for i, message := range inFlight {
			if receipt, err := message.Wait(); err != nil || string(receipt.Reply) != strconv.Itoa(i+1) {
				t.Fatalf("message %d to the %s agent got %q, %v", i+1, protect, receipt.Reply, err)
			}
		}
	}
}

func TestOnlyADiskAgentOutlivesItsHost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := start(t, Config{Dir: dir})
	for _, protect := range []Protection{Disk, Memory} {
		spawn(t, n, string(protect), Spec{Kind: "counter", Protect: protect})
		wantReply(t, n, string(protect), "7", "7")
	}
	check(t, n.Close())
	n = start(t, Config{Dir: dir})
	wantReply(t, n, "disk", "1", "8")
	_, err := n.Call(t.Context(), "memory", nil)
	wantFault(t, err, fault.AgentLost, "memory")
}

func TestAKeyMakesARepeatFromAnyPeerSafe(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b", "c")
	spawn(t, nodes[2], "total", Spec{Kind: "counter"})
	wantReply(t, nodes[0], "total", "5", "5", WithKey("k"))
	wantReply(t, nodes[0], "total", "1", "6")
	_, err := nodes[0].Move(t.Context(), "total", "a")
	check(t, err)
	wantReply(t, nodes[1], "total", "5", "5", WithKey("k"), WithRoute(Flood))
	_, err = nodes[1].Call(t.Context(), "total", []byte("9"), WithKey("k"))
	wantFault(t, err, fault.Invalid, "key")
	wantReply(t, nodes[1], "total", "0", "6")
}

func TestTheLargestMessageCrossesALink(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b")
	spawn(t, nodes[1], "echo", Spec{Kind: "echo"})
	body := bytes.Repeat([]byte("0123456789abcdef"), MaxMessageBytes/16)
	receipt, err := nodes[0].Go(t.Context(), "echo", body, WithTrace()).Wait()
	check(t, err)
	if !bytes.Equal(receipt.Reply, body) || receipt.Host != "b" || receipt.Hops != 1 || !slices.Equal(receipt.Path, []string{"a", "b"}) {
		t.Errorf("got %d bytes from %s by %v in %d hops", len(receipt.Reply), receipt.Host, receipt.Path, receipt.Hops)
	}
	_, err = nodes[0].Call(t.Context(), "echo", append(body, 0))
	wantFault(t, err, fault.TooLarge, "16 MiB")
}

func TestBodiesStayTheCallers(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	spawn(t, n, "echo", Spec{Kind: "echo"})
	body := []byte("mine")
	message := n.Go(t.Context(), "echo", body, WithKey("k"))
	clear(body)
	receipt, err := message.Wait()
	check(t, err)
	clear(receipt.Reply)
	wantReply(t, n, "echo", "mine", "mine", WithKey("k"))
}

func TestAWaitEndsWithItsContext(t *testing.T) {
	t.Parallel()
	g := newGate()
	defer close(g.opened)
	n := start(t, Config{Kinds: g.kinds()})
	spawn(t, n, "stuck", Spec{Kind: "gate"})

	ctx, cancel := context.WithCancel(t.Context())
	message := n.Go(ctx, "stuck", nil)
	<-g.entered
	cancel()
	if _, err := message.Wait(); !errors.Is(err, fault.OutcomeUnknown) || !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled wait gave %v", err)
	}
	if _, err := n.Call(ctx, "stuck", nil); !errors.Is(err, fault.Unavailable) || !errors.Is(err, context.Canceled) {
		t.Errorf("a call that was cancelled beforehand gave %v", err)
	}

	ctx, cancel = context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	message = n.Go(ctx, "stuck", nil)
	<-message.Done()
	if _, err := message.Wait(); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a wait past its deadline gave %v", err)
	}
}

func TestAFullWindowPushesBackOnOneAgentOnly(t *testing.T) {
	t.Parallel()
	g := newGate()
	n := start(t, Config{Kinds: g.kinds()})
	spawn(t, n, "stuck", Spec{Kind: "gate", Protect: Memory})
	spawn(t, n, "echo", Spec{Kind: "echo"})
	var inFlight []*Pending
	for range commonCalls + agentCalls {
		inFlight = append(inFlight, n.Go(t.Context(), "stuck", nil))
	}

	brief, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := n.Call(brief, "stuck", nil); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, fault.OutcomeUnknown) {
		t.Errorf("a call that found no room gave %v", err)
	}
	wantReply(t, n, "echo", "hello", "hello")

	close(g.opened)
	for range commonCalls + agentCalls {
		inFlight = append(inFlight, n.Go(t.Context(), "stuck", nil))
	}
	for _, message := range inFlight {
		_, err := message.Wait()
		check(t, err)
	}
}

func TestAnAcceptedMessageOutlivesItsSender(t *testing.T) {
	t.Parallel()
	a := Config{Dir: t.TempDir(), Name: "a"}
	sender := start(t, a)
	b := Config{Dir: t.TempDir(), Name: "b", Join: sender.Ticket()}
	host := start(t, b)
	spawn(t, host, "jobs", Spec{Kind: "mailbox"})
	check(t, host.Close())
	check(t, sender.Send(t.Context(), "jobs", []byte("later")))
	check(t, sender.Close())

	start(t, a)
	mail, _, err := start(t, b).Inbox(t.Context(), "jobs", InboxQuery{Wait: DefaultWait})
	if err != nil || len(mail) != 1 || string(mail[0].Body) != "later" || mail[0].From != "a" {
		t.Errorf("the mailbox holds %+v, %v", mail, err)
	}
}
