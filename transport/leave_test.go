package transport

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func (p *testPeer) expulsion() (reason error) {
	p.recorder.locked(func() { reason = p.recorder.expelled })
	return reason
}

func TestForgottenPeerIsRefusedAndToldByWhom(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	b.shut(t)
	c := start(t, joining("c", a)) // which b has never heard of
	if err := errors.Join(c.Forget(b.id), c.Forget(b.id)); err != nil || !c.member(b.id).Left {
		t.Fatalf("forget: %v, stored %+v", err, c.member(b.id))
	}
	if c.Forget(c.id) == nil || !errors.Is(c.Forget(newID()), ErrNotMember) {
		t.Error("forgot itself or a stranger")
	}
	converged(t, 3, a, c)
	start(t, joining("b", a)) // the name is free

	back, err := tryStart(t, restarting(b))
	eventually(t, "b is told", func() bool { return errors.Join(err, back.expulsion()) != nil })
	if err := errors.Join(err, back.expulsion()); !errors.Is(err, ErrLeft) || !strings.Contains(err.Error(), `forgotten by peer "c"`) {
		t.Errorf("b was told %v", err)
	}
}

func TestLeaveIsStoredByAllWhoAnswer(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a, b := pair(t, over)
		c, dead := start(t, joining("c", a), over), start(t, joining("d", a), over)
		dead.shut(t)
		if err := b.Leave(t.Context()); err != nil {
			t.Fatal(err)
		}
		for _, p := range []*testPeer{a, b, c} {
			if m := p.member(b.id); !m.Left || m.LeftBy != b.id {
				t.Errorf("%s has stored %+v", p.Self().Name, m)
			}
		}
		if b.shut(t); b.expulsion() != nil {
			t.Errorf("expelled: %v", b.expulsion())
		}
		if _, err := tryStart(t, restarting(b)); !errors.Is(err, ErrLeft) || !strings.Contains(err.Error(), "it left") {
			t.Errorf("a later start got %v", err)
		}
	})
}

func TestLeaveNeedsAnotherMember(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"))
	if err := a.Leave(t.Context()); !errors.Is(err, ErrLastMember) {
		t.Errorf("alone: %v", err)
	}
	start(t, joining("b", a)).shut(t)
	if err := a.Leave(t.Context()); !errors.Is(err, ErrUnreachable) {
		t.Errorf("with the other down: %v", err)
	}
	start(t, joining("c", a)).reach(t, a, "still a member")
}

func TestCloseAfterFlushLosesNothing(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a, b := pair(t, over, noTimeouts)
		session, sent := a.link(b.id).currentSession(), 0
		for round := range 3 {
			for range 1000 {
				a.Send(b.id, bytesFrame(fmt.Sprint(sent)))
			}
			a.Send(b.id, make(bytesFrame, 4*bulkThreshold))
			sent += 1001
			a.Flush(t.Context())
			if a.link(b.id).currentSession() != session {
				t.Fatal("a flush ended the session")
			}
			if round == 2 {
				a.shut(t)
			}
			if got := len(b.received()); got != sent {
				t.Fatalf("%d of %d frames arrived", got, sent)
			}
		}
	})
}

func TestFlushDoesNotWaitForTheDead(t *testing.T) {
	t.Parallel()
	a, b := pair(t, noTimeouts, func(p *testPeer) { p.config.Timing.Stall = time.Hour })
	b.shut(t)
	a.Send(b.id, bytesFrame("to the dead"))
	a.Flush(t.Context())
}
