package agentrt_test

import (
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

func TestStepFailsJustPastEachLimit(t *testing.T) {
	zeros := make([]byte, limit.MessageBytes+1)
	for name, c := range map[string]struct {
		limit int
		code  fault.Code
		use   func(s *agentrt.Step, n int)
	}{
		"reply":       {limit.MessageBytes, fault.TooLarge, func(s *agentrt.Step, n int) { s.Reply(zeros[:n]) }},
		"message":     {limit.MessageBytes, fault.TooLarge, func(s *agentrt.Step, n int) { s.Send("x", zeros[:n]) }},
		"folder name": {limit.FolderNameBytes, fault.TooLarge, func(s *agentrt.Step, n int) { s.Put(strings.Repeat("x", n), nil) }},
		"agent name":  {limit.NameBytes, fault.Invalid, func(s *agentrt.Step, n int) { s.Ask(strings.Repeat("x", n), nil) }},
		"peer name":   {limit.PlaceBytes, fault.Invalid, func(s *agentrt.Step, n int) { s.MoveTo(strings.Repeat("x", n)) }},
		"kind name": {limit.NameBytes, fault.Invalid, func(s *agentrt.Step, n int) {
			s.Spawn("x", agentrt.Spec{Kind: strings.Repeat("x", n)})
		}},
		"count of messages": {limit.StepIntents, fault.TooLarge, func(s *agentrt.Step, n int) {
			for range n {
				s.Send("x", nil)
			}
		}},
		"bytes of messages": {limit.StepIntentBytes, fault.TooLarge, func(s *agentrt.Step, n int) {
			for ; n > 0; n -= limit.MessageBytes {
				s.Send("x", zeros[:min(n, limit.MessageBytes)])
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := run(agentrt.Env{}, func(s *agentrt.Step) { c.use(s, c.limit) }); err != nil {
				t.Errorf("at the limit: %v", err)
			}
			if _, err := run(agentrt.Env{}, func(s *agentrt.Step) { c.use(s, c.limit+1) }); codeOf(err) != c.code {
				t.Errorf("past the limit: got %v, want %s", err, c.code)
			}
		})
	}
}

func TestFullBriefcaseCannotGrowButCanBeChanged(t *testing.T) {
	env := agentrt.Env{Briefcase: &agentrt.Briefcase{}}
	env.Briefcase.Set("small", []byte("1"))
	env.Briefcase.Set("big", []byte{})
	env.Briefcase.Set("big", make([]byte, limit.BriefcaseBytes-env.Briefcase.Size()))

	_, err := run(env, func(s *agentrt.Step) { s.Put("small", []byte("12")) })
	if got := env.Briefcase.Get("small"); codeOf(err) != fault.TooLarge || string(got) != "1" {
		t.Errorf("growing by a byte gave %v and left %q", err, got)
	}
	// Only the size at the end of the step counts.
	if _, err := run(env, func(s *agentrt.Step) { s.Put("other", []byte("2")); s.Delete("small") }); err != nil {
		t.Errorf("swapping one folder for another: %v", err)
	}
}

func TestFullOutboxFailsOnlyStepsThatAddToIt(t *testing.T) {
	for name, c := range map[string]struct {
		act  func(*agentrt.Step)
		want fault.Code
	}{
		"send":  {func(s *agentrt.Step) { s.Send("x", nil) }, fault.Overloaded},
		"spawn": {func(s *agentrt.Step) { s.Spawn("x", agentrt.Spec{Kind: "echo"}) }, fault.Overloaded},
		"reply": {func(s *agentrt.Step) { s.Put("x", nil); s.Reply(nil) }, ""},
	} {
		if _, err := run(agentrt.Env{OutboxFull: func(string) bool { return true }}, c.act); codeOf(err) != c.want {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestAFullReceiverFailsNoStepThatServesOthers(t *testing.T) {
	env := agentrt.Env{OutboxFull: func(name string) bool { return name == "dead" }, Spill: true}
	for name, c := range map[string]struct {
		act  func(*agentrt.Step)
		want fault.Code
	}{
		"both":     {func(s *agentrt.Step) { s.Send("dead", nil); s.Send("live", nil) }, ""},
		"alone":    {func(s *agentrt.Step) { s.Send("dead", nil) }, fault.Overloaded},
		"question": {func(s *agentrt.Step) { s.Ask("dead", nil); s.Send("live", nil) }, fault.Overloaded},
	} {
		if _, err := run(env, c.act); codeOf(err) != c.want {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}
