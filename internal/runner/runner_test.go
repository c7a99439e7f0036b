package runner

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

type ending struct {
	steps int
	err   error
}

// script is a task whose steps are functions.
type script struct {
	steps []func()
	ended chan ending
}

func submit(p *Pool, steps ...func()) chan ending {
	s := &script{steps, make(chan ending, 2)}
	p.Submit(s)
	return s.ended
}

func (*script) Agent() string              { return "x" }
func (s *script) End(steps int, err error) { s.ended <- ending{steps, err} }

func (s *script) Execute(_ func() context.Context, more func() bool) {
	for _, step := range s.steps {
		step()
		more()
	}
}

func wantEnd(t *testing.T, ended chan ending, steps int, err error) {
	t.Helper()
	if got := <-ended; got.steps != steps || !errors.Is(got.err, err) {
		t.Errorf("the task ended with %+v, want %d steps and %v", got, steps, err)
	}
}

func TestEachStepHasItsOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, release := New(t.Context(), time.Second), make(chan struct{})
		slow := func() { time.Sleep(time.Second - time.Millisecond) }
		ended := submit(p, slow, slow, slow, func() { <-release })
		wantEnd(t, ended, 3, ErrOverran)
		if p.Abandoned() != 1 {
			t.Errorf("%d handlers count as abandoned", p.Abandoned())
		}
		close(release)
		synctest.Wait()
		if p.Abandoned() != 0 || len(ended) > 0 {
			t.Errorf("after its return, %d are abandoned and the task has %d more ends", p.Abandoned(), len(ended))
		}
	})
}

func TestGoexitEndsOnlyItsTask(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New(t.Context(), time.Second)
		wantEnd(t, submit(p, func() {}, runtime.Goexit), 1, ErrGoexit)
		wantEnd(t, submit(p, func() {}), 1, nil)
	})
}

func TestAbandonedHandlersAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, release := New(t.Context(), time.Second), make(chan struct{})
		defer close(release)
		p.abandoned.Store(maxAbandoned - 1)
		hang := func() { <-release }
		first, second := submit(p, hang), submit(p, hang)
		time.Sleep(3 * time.Second)
		if ended := len(first) + len(second); ended != 1 {
			t.Fatalf("with room for one, %d were abandoned", ended)
		}
		p.abandoned.Add(-1)
		wantEnd(t, first, 0, ErrOverran)
		wantEnd(t, second, 0, ErrOverran)
	})
}
