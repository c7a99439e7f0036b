package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// leakVariable is set in a process that runs one test which leaves goroutines behind.
const leakVariable = "NODE_TEST_LEAKS"

func TestMain(m *testing.M) {
	if os.Getenv(leakVariable) != "" {
		os.Exit(m.Run())
	}
	goleak.VerifyTestMain(m)
}

// inOwnProcess runs a top-level test that leaves goroutines behind by design.
func inOwnProcess(t *testing.T, test func()) {
	t.Helper()
	if os.Getenv(leakVariable) != "" {
		test()
		return
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=2m")
	child.Env = append(os.Environ(), leakVariable+"=1")
	if output, err := child.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, output)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFault(t testing.TB, err error, code fault.Code, mention string) {
	t.Helper()
	if !errors.Is(err, code) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("got %v, want %s that mentions %q", err, code, mention)
	}
}

func start(t testing.TB, config Config) *Node {
	t.Helper()
	if config.Dir == "" {
		config.Dir = t.TempDir()
	}
	n, err := Start(t.Context(), config)
	check(t, err)
	t.Cleanup(func() { _ = n.Close() })
	return n
}

// few stands for the limits on letters, timers and outboxes. Reaching the real ones takes
// minutes under the race detector, which starves the tests that run meanwhile.
const few = 64

func lowBounds() limit.Bounds {
	b := limit.Standard()
	b.Letters, b.Timers, b.OutboxMessages, b.ShareMessages = few, few, few, few/4
	return b
}

// cluster starts a peer for each name.
func cluster(t testing.TB, kinds agentrt.Kinds, names ...string) []*Node {
	t.Helper()
	return clusterOf(t, Config{Kinds: kinds}, names...)
}

func clusterOf(t testing.TB, config Config, names ...string) []*Node {
	t.Helper()
	var nodes []*Node
	for _, config.Name = range names {
		nodes = append(nodes, start(t, config))
		config.Join = nodes[0].Ticket()
	}
	awaitSettled(t, nodes...)
	return nodes
}

// awaitSettled takes the peers in the order of their joining. Until it returns, closing
// one can leave a name without a majority among the earlier members.
func awaitSettled(t testing.TB, nodes ...*Node) {
	t.Helper()
	// The newest goes first, since the others may not have heard of it.
	for _, n := range slices.Backward(nodes) {
		eventually(t, n.Info().Name+" has settled", func() bool { return stats(t, n).Settled })
	}
}

func spawn(t testing.TB, n *Node, name string, spec Spec) {
	t.Helper()
	_, err := n.Spawn(t.Context(), name, spec)
	check(t, err)
}

func wantReply(t testing.TB, n *Node, name, body, want string, options ...Option) {
	t.Helper()
	reply, err := n.Call(t.Context(), name, []byte(body), options...)
	if err != nil || string(reply) != want {
		t.Fatalf("Call(%q, %q) = %q, %v; want %q", name, body, reply, err, want)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), DefaultWait)
	defer cancel()
	poll := time.NewTicker(2 * time.Millisecond)
	defer poll.Stop()
	for !holds() {
		select {
		case <-ctx.Done():
			t.Fatalf("gave up waiting until %s", what)
		case <-poll.C:
		}
	}
}

func stats(t testing.TB, n *Node) Stats {
	t.Helper()
	s, err := n.Stats()
	check(t, err)
	return s
}

func wantHost(t testing.TB, n *Node, name, host string) {
	t.Helper()
	if agent, err := n.Locate(t.Context(), name); err != nil || agent.Host != host {
		t.Fatalf("agent %q is on %q, %v; want %q", name, agent.Host, err, host)
	}
}

// awaitLetters waits until the cluster has exactly so many dead letters.
func awaitLetters(t testing.TB, n *Node, count int) (letters []Letter) {
	t.Helper()
	eventually(t, fmt.Sprint("there are ", count, " dead letters"), func() bool {
		letters = nil
		for page := (Page{}); ; {
			list, err := n.DeadLetters(t.Context(), page)
			check(t, err)
			letters = append(letters, list.Letters...)
			if page.Cursor = list.Next; list.Next == "" {
				return len(letters) == count
			}
		}
	})
	return letters
}

// awaitBodies waits until a mailbox has at least so many messages, and joins their bodies.
func awaitBodies(t testing.TB, n *Node, name string, count int) string {
	t.Helper()
	var bodies []string
	for len(bodies) < count {
		mail, _, err := n.Inbox(t.Context(), name, InboxQuery{After: uint64(len(bodies)), Wait: DefaultWait})
		if err != nil || len(mail) == 0 {
			t.Fatalf("mailbox %q has only %q: %v", name, bodies, err)
		}
		for _, m := range mail {
			bodies = append(bodies, string(m.Body))
		}
	}
	return strings.Join(bodies, " ")
}

// gate is a kind whose steps wait until it is opened.
type gate struct{ entered, opened chan struct{} }

func newGate() *gate { return &gate{entered: make(chan struct{}, 1), opened: make(chan struct{})} }

func (g *gate) kinds() agentrt.Kinds {
	return agentrt.Kinds{"gate": func(*agentrt.Step, agentrt.Message) error {
		select {
		case g.entered <- struct{}{}:
		default:
		}
		<-g.opened
		return nil
	}}
}
