package agentrt_test

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// run executes a step whose handler returns no error.
func run(env agentrt.Env, act func(*agentrt.Step)) (agentrt.Outcome, error) {
	if env.Briefcase == nil {
		env.Briefcase = &agentrt.Briefcase{}
	}
	return agentrt.Run(func(step *agentrt.Step, _ agentrt.Message) error {
		act(step)
		return nil
	}, env, agentrt.Message{})
}

func codeOf(err error) fault.Code {
	if failure, _ := errors.AsType[*fault.Error](err); failure != nil {
		return failure.Code
	}
	return ""
}

func TestOutcomeListsWhatTheStepAskedFor(t *testing.T) {
	got, err := run(agentrt.Env{}, func(s *agentrt.Step) {
		s.Reply([]byte("draft"))
		s.Spawn("child", agentrt.Spec{Kind: "echo"})
		s.Send("child", []byte("one"))
		s.Ask("cafe\u0301", []byte("two"))
		s.Reply([]byte("final"))
		s.MoveTo("berlin")
		s.Exit()
	})
	want := agentrt.Outcome{Reply: []byte("final"), MoveTo: "berlin", Exit: true, Intents: []agentrt.Intent{
		{Agent: "child", Body: []byte{}, Spawn: &agentrt.Spec{Kind: "echo", Protect: agentrt.Disk}},
		{Agent: "child", Body: []byte("one")},
		{Agent: "caf\u00e9", Body: []byte("two"), Ask: true, AskID: strings.Repeat("00", 24) + ".1"},
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestStepSeesItsEnv(t *testing.T) {
	env := agentrt.Env{Agent: "x", Peer: "berlin", Now: time.Unix(7, 0), StepID: [24]byte{0: 0xab, 23: 1}}
	var got []any
	_, err := run(env, func(s *agentrt.Step) { got = []any{s.Name(), s.Peer(), s.Now(), s.ID()} })
	if want := []any{"x", "berlin", env.Now, "ab" + strings.Repeat("00", 22) + "01"}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestStepHasItsEnvsContext(t *testing.T) {
	for want, supply := range map[context.Context]func() context.Context{context.Background(): nil, t.Context(): t.Context} {
		var got context.Context
		if _, err := run(agentrt.Env{Context: supply}, func(s *agentrt.Step) { got = s.Context() }); err != nil || got != want {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
}

func TestAsksAreNumberedInEachStep(t *testing.T) {
	env := agentrt.Env{Briefcase: &agentrt.Briefcase{}}
	for env.StepID[0] = range 2 {
		var id, first, second string
		outcome, err := run(env, func(s *agentrt.Step) {
			id, first = s.ID(), s.Ask("a", nil)
			s.Send("a", nil)
			second = s.Ask("b", nil)
		})
		if err != nil || first != id+".1" || second != id+".2" || outcome.Intents[2].AskID != second {
			t.Errorf("got %q and %q, with %+v, %v", first, second, outcome, err)
		}
	}
}

func TestFailedStepCommitsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		end   func(*agentrt.Step) error
		code  fault.Code
		cause string
	}{
		"error":        {func(*agentrt.Step) error { return errors.New("no stock") }, fault.HandlerFailed, "no stock"},
		"panic":        {func(*agentrt.Step) error { panic("boom") }, fault.HandlerFailed, "panic: boom"},
		"bad argument": {func(s *agentrt.Step) error { s.Send("..", nil); return nil }, fault.Invalid, `".."`},
		"the first cause counts": {
			func(s *agentrt.Step) error { s.MoveTo(""); return errors.New("later") }, fault.Invalid, "peer's name",
		},
	} {
		t.Run(name, func(t *testing.T) {
			want := map[string]string{"changed": "1", "deleted": "2", "empty": ""}
			briefcase := briefcaseOf(want)
			size := briefcase.Size()
			outcome, err := agentrt.Run(func(s *agentrt.Step, _ agentrt.Message) error {
				s.Put("changed", []byte("once"))
				s.Put("changed", []byte("twice"))
				s.Put("added", []byte("3"))
				s.Delete("deleted")
				s.Delete("empty")
				s.Reply([]byte("ok"))
				s.Send("other", nil)
				s.MoveTo("berlin")
				s.Exit()
				return c.end(s)
			}, agentrt.Env{Briefcase: briefcase}, agentrt.Message{})
			if codeOf(err) != c.code || !strings.Contains(err.Error(), c.cause) {
				t.Errorf("got %v, want %s because of %s", err, c.code, c.cause)
			}
			if !reflect.DeepEqual(outcome, agentrt.Outcome{Rejected: c.code == fault.Invalid}) {
				t.Errorf("the outcome is %+v", outcome)
			}
			if got := contentsOf(briefcase); !maps.Equal(got, want) || briefcase.Size() != size {
				t.Errorf("the briefcase is %v of size %d, want %v of size %d", got, briefcase.Size(), want, size)
			}
		})
	}
}

// The steps of one batch share a draft.
func TestFailedStepKeepsEarlierStepsOfItsDraft(t *testing.T) {
	base := briefcaseOf(map[string]string{"a": "0", "b": "0"})
	env := agentrt.Env{Briefcase: base.Draft()}
	if _, err := run(env, func(s *agentrt.Step) { s.Put("a", []byte("1")); s.Delete("b") }); err != nil {
		t.Fatal(err)
	}
	if _, err := run(env, func(s *agentrt.Step) { s.Delete("a"); s.Put("b", nil); s.Put("c", nil); panic("boom") }); err == nil {
		t.Fatal("a panic did not fail the step")
	}
	env.Briefcase.Commit()
	if got, want := contentsOf(base), map[string]string{"a": "1"}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestStepCopiesTheBytesItIsGivenAndGives(t *testing.T) {
	env := agentrt.Env{Briefcase: &agentrt.Briefcase{}}
	outcome, err := run(env, func(s *agentrt.Step) {
		buffer := []byte("kept")
		s.Put("folder", buffer)
		s.Reply(buffer)
		s.Send("other", buffer)
		clear(buffer)
		clear(s.Get("folder"))
	})
	if err != nil {
		t.Fatal(err)
	}
	for what, got := range map[string][]byte{"folder": env.Briefcase.Get("folder"), "reply": outcome.Reply, "message": outcome.Intents[0].Body} {
		if string(got) != "kept" {
			t.Errorf("the %s became %q", what, got)
		}
	}
}

func TestEmptyFolderDiffersFromAbsentOne(t *testing.T) {
	var empty, absent []byte
	_, err := run(agentrt.Env{}, func(s *agentrt.Step) {
		s.Put("empty", nil)
		empty, absent = s.Get("empty"), s.Get("absent")
	})
	if err != nil || empty == nil || absent != nil {
		t.Errorf("empty is %#v and absent is %#v, with error %v", empty, absent, err)
	}
}

func TestLongCauseIsCutToValidText(t *testing.T) {
	// The cut falls inside a three-byte character.
	_, err := run(agentrt.Env{}, func(*agentrt.Step) { panic("x" + strings.Repeat("€", limit.DetailBytes)) })
	if codeOf(err) != fault.HandlerFailed || len(err.Error()) > limit.DetailBytes+64 || !utf8.ValidString(err.Error()) {
		t.Errorf("got %q", err)
	}
}

func TestAKeptStepCannotReachTheNextAgentOfItsDraft(t *testing.T) {
	draft, theirs := briefcaseOf(nil).Draft(), briefcaseOf(map[string]string{"secret": "1"})
	var kept *agentrt.Step
	if _, err := run(agentrt.Env{Briefcase: draft}, func(s *agentrt.Step) { kept = s }); err != nil {
		t.Fatal(err)
	}
	draft.Release()
	outcome, err := run(agentrt.Env{Briefcase: draft.DraftOf(theirs)}, func(*agentrt.Step) {
		kept.Put("planted", kept.Get("secret"))
		kept.Send("x", nil)
		kept.MoveTo("")
		if got := kept.Get("secret"); got != nil {
			t.Errorf("it has read %q", got)
		}
	})
	if changed := draft.Commit(); err != nil || len(changed) > 0 || !reflect.DeepEqual(outcome, agentrt.Outcome{}) {
		t.Errorf("it has changed %q, and the other's step ends with %+v and %v", changed, outcome, err)
	}
}
