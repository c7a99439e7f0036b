package wasm

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
	w "github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

func wantBudgetsWhole(t *testing.T, s *Sandbox) {
	t.Helper()
	if !s.running.TryAcquire(limit.RunningBytes) || !s.grown.TryAcquire(limit.GrownBytes) {
		t.Fatal("a step that has ended still holds memory")
	}
}

func TestHostileGuestFailsItsOwnStep(t *testing.T) {
	for _, hostile := range w.Hostiles() {
		t.Run(hostile.Name, func(t *testing.T) {
			s := NewSandbox(patient)
			if hostile.Slow {
				s = NewSandbox(100 * time.Millisecond)
			}
			m, bystander := compile(t, s, hostile.Module.Bytes()), compile(t, s, w.Tally('a'))
			// A collection needs every goroutine to pause, the guest's too.
			var collecting sync.WaitGroup
			collecting.Go(runtime.GC)
			defer collecting.Wait()
			for range 2 {
				_, failure := ask(m.Handle, "")
				wantFailure(t, failure, hostile.Error)
			}
			s.stepTime = patient
			wantReply(t, bystander.Handle, "", "a")
			wantBudgetsWhole(t, s)
		})
	}
}

// Each guest traps if it finds what it leaves behind.
func TestEveryStepStartsAfresh(t *testing.T) {
	trapIf := func(code ...[]byte) []byte { return w.Code(w.Code(code...), w.If, w.Unreachable, w.End) }
	dirty := func(address int32) []byte {
		return w.Code(trapIf(w.Push(address), w.Load), w.Push(address, 1), w.Store)
	}
	grow := w.Code(trapIf(w.Push(1), w.MemorySize, w.Less), w.Push(2), w.MemoryGrow, w.Drop, dirty(2<<16))
	for name, test := range map[string]struct {
		module     w.Module
		resettable bool
	}{
		"memory":       {w.Module{Code: dirty(1 << 15)}, true},
		"data":         {w.Module{Data: "\xff\xff\xff\xff", Code: w.Code(trapIf(w.Push(0), w.Load, w.Push(1), w.Add), w.Push(0, 0), w.Store)}, true},
		"global":       {w.Module{Code: w.Code(trapIf(w.GetGlobal), w.Push(1), w.SetGlobal)}, true},
		"grown memory": {w.Module{Code: grow}, true},
		"full memory":  {w.Module{Code: grow, Sections: map[byte][]byte{w.Memories: {1, 1, 1, 3}}}, true},
		"dropped data": {w.Module{
			Code:     w.Code(w.Push(0, 0, 1), []byte{0xfc, opMemoryInit, 0, 0, 0xfc, opDataDrop, 0}),
			Sections: map[byte][]byte{w.Data: {1, 1, 1, 'x'}},
		}, false},
		"emptied table": {w.Module{
			Imports:  []string{"fpnode_v1 exit - -"},
			Code:     w.Code(w.Push(0), []byte{opCallIndirect, 0, 0}, w.Push(0, 1, 1), []byte{0xfc, opTableCopy, 0, 0}),
			Sections: map[byte][]byte{w.Tables: {1, 0x70, 0, 2}, w.Elements: w.Code([]byte{1, 0}, w.Push(0), w.End, []byte{1, 0})},
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			m := compile(t, NewSandbox(patient), test.module.Bytes())
			for range 3 {
				wantReply(t, m.Handle, "", "")
			}
			if reused := len(idle(m)) == 1; reused != test.resettable {
				t.Errorf("%d instances are kept", len(idle(m)))
			}
		})
	}
}

func TestMemoryThatWasGrownIsOutOfReach(t *testing.T) {
	// It grows only for an Answer, and always reads the second page.
	module := w.Module{
		Imports: []string{"fpnode_v1 message_type - i"},
		Code:    w.Code(w.Call(0), w.MemoryGrow, w.Drop, w.Push(1<<16), w.Load, w.Drop),
	}
	m := compile(t, NewSandbox(patient), module.Bytes())
	if _, failure := agentrt.Run(m.Handle, newEnv(), agentrt.Message{Type: agentrt.Answer}); failure != nil {
		t.Fatal(failure)
	}
	_, failure := ask(m.Handle, "")
	wantFailure(t, failure, "out of bounds")
}

func TestAGuestThatOverrunsIsNotRepeated(t *testing.T) {
	m := compile(t, NewSandbox(200*time.Millisecond), w.Module{Code: w.Forever()}.Bytes())
	outcome, failure := agentrt.Run(m.Handle, newEnv(), agentrt.Message{})
	if wantFailure(t, failure, "did not return within 180ms"); !outcome.Rejected {
		t.Errorf("%v would be repeated", failure)
	}
}

func TestAWaitForThePlaceIsNotTakenForAPause(t *testing.T) {
	module := w.Module{Imports: []string{"fpnode_v1 use iiii i"}, Data: "store", Code: w.Forever(w.Call(0, 0, 5, 0, 5), w.Drop)}
	s := NewSandbox(400 * time.Millisecond)
	m := compile(t, s, module.Bytes())
	env, uses := newEnv(), 0
	env.Use = func(string, []byte) ([]byte, error) {
		uses++
		<-time.After(s.stepTime)
		return nil, nil
	}
	_, failure := agentrt.Run(m.Handle, env, agentrt.Message{})
	wantFailure(t, failure, "did not return within")
	if uses > 1 {
		t.Errorf("the guest made %d requests, though the first took all its time", uses)
	}
}

func TestStepsWaitForMemory(t *testing.T) {
	s := NewSandbox(100 * time.Millisecond)
	m := compile(t, s, w.Module{Code: w.Code(w.Push(200), w.MemoryGrow, w.Drop)}.Bytes())
	s.grown.TryAcquire(limit.GrownBytes)
	_, failure := ask(m.Handle, "")
	wantFailure(t, failure, "left no memory")
	s.grown.Release(limit.GrownBytes)

	s.running.TryAcquire(limit.RunningBytes)
	_, failure = ask(m.Handle, "")
	wantFailure(t, failure, "left no memory")
	s.stepTime = patient
	go s.running.Release(limit.RunningBytes)
	wantReply(t, m.Handle, "", "")
	wantBudgetsWhole(t, s)
}

func TestConcurrentStepsKeepApart(t *testing.T) {
	s := NewSandbox(patient)
	m := compile(t, s, w.Tally('a'))
	var agents sync.WaitGroup
	for i := range 200 {
		agents.Go(func() {
			env, want := newEnv(), fmt.Sprint(i)
			env.Briefcase.Set("n", []byte(want))
			for range 20 {
				want += "a"
				if outcome, failure := agentrt.Run(m.Handle, env, agentrt.Message{}); string(outcome.Reply) != want {
					t.Errorf("got %q, %v; want %q", outcome.Reply, failure, want)
				}
			}
		})
	}
	agents.Wait()
	if len(s.idle) > limit.IdleInstances {
		t.Errorf("%d instances are kept", len(s.idle))
	}
}

func TestModulesInTurnKeepTheirInstances(t *testing.T) {
	const pages = limit.IdleInstanceBytes / 2 / pageBytes
	large := w.Module{Sections: map[byte][]byte{w.Memories: w.Code([]byte{1, 0}, w.U(pages))}}.Bytes()
	s := NewSandbox(patient)
	modules := []*Module{compile(t, s, large), compile(t, s, large), compile(t, s, large)}
	for _, m := range modules {
		wantReply(t, m.Handle, "", "")
	}
	for i, m := range modules {
		if kept := len(idle(m)); kept != 1 {
			t.Errorf("module %d has %d instances", i, kept)
		}
		if m.Close(); len(idle(m)) != 0 {
			t.Errorf("module %d has an instance after it is closed", i)
		}
	}
}

func TestCloseEndsAStep(t *testing.T) {
	module := w.Module{Imports: []string{"fpnode_v1 log ii -"}, Code: w.Code(w.Call(0, 0, 1), w.Forever())}
	m := compile(t, NewSandbox(patient), module.Bytes())
	env := newEnv()
	env.Log = func(string, string) { go m.Close() }
	_, failure := agentrt.Run(m.Handle, env, agentrt.Message{})
	wantFailure(t, failure, "unloaded")
}

func TestIdleInstanceKeepsNoLargeStack(t *testing.T) {
	// It recurses once for each byte of the body.
	module := w.Module{Imports: []string{"fpnode_v1 input i i"}, Code: w.Code(
		w.GetGlobal, w.Call(0, 0), w.Less, w.If, w.GetGlobal, w.Push(1), w.Add, w.SetGlobal, w.Call(1), w.End)}
	m := compile(t, NewSandbox(patient), module.Bytes())
	for _, depth := range []int{10, 10_000, 10} {
		wantReply(t, m.Handle, strings.Repeat("x", depth), "")
		if kept := idle(m)[0].step != nil; kept != (depth == 10) {
			t.Errorf("after %d calls, the stack is kept: %v", depth, kept)
		}
	}
}
