package node

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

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

// cluster starts a peer for each name.
func cluster(t testing.TB, kinds agentrt.Kinds, names ...string) []*Node {
	t.Helper()
	var nodes []*Node
	ticket := ""
	for _, name := range names {
		nodes = append(nodes, start(t, Config{Name: name, Join: ticket, Kinds: kinds}))
		ticket = nodes[0].Ticket()
	}
	return nodes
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
