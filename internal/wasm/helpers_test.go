package wasm

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
)

// patient is a step timeout that no test reaches.
const patient = time.Minute

func compile(t testing.TB, s *Sandbox, module []byte) *Module {
	t.Helper()
	m, refusal := s.Compile(t.Context(), module, t.TempDir())
	if refusal != nil {
		t.Fatal(refusal)
	}
	t.Cleanup(m.Close)
	return m
}

// idle lists the instances that are kept for a module's later steps.
func idle(m *Module) []*instance {
	all := append([]*instance{m.own.Load()}, m.sandbox.idle...)
	return slices.DeleteFunc(all, func(in *instance) bool { return in == nil || in.module != m })
}

func newEnv() agentrt.Env {
	return agentrt.Env{Agent: "x", Peer: "here", Now: time.Now(), Briefcase: &agentrt.Briefcase{}}
}

func ask(kind agentrt.Kind, body string) (string, error) {
	outcome, failure := agentrt.Run(kind, newEnv(), agentrt.Message{Body: []byte(body)})
	return string(outcome.Reply), failure
}

func wantReply(t testing.TB, kind agentrt.Kind, body, want string) {
	t.Helper()
	if reply, failure := ask(kind, body); failure != nil || reply != want {
		t.Fatalf("%.40q gave %.200q, %v; want %.200q", body, reply, failure, want)
	}
}

func wantFailure(t testing.TB, failure error, want string) {
	t.Helper()
	if failure == nil || !strings.Contains(failure.Error(), want) {
		t.Fatalf("got %v, want a failure with %q", failure, want)
	}
}
