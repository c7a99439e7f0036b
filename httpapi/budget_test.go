package httpapi

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheBudgetCutsOffOnlyThoseWhoseRoomIsNeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const half = unreadPageBytes / 2
		b, cut := newBudget(), []string{}
		write := func(name string, c *claim) *claim {
			b.begin(c, func() error { cut = append(cut, name); return nil })
			return c
		}
		wantCut := func(names ...string) {
			t.Helper()
			if !slices.Equal(cut, names) {
				t.Fatalf("%q are cut off, want %q", cut, names)
			}
		}
		slow, stalled := write("slow", b.tryClaim(half)), write("stalled", b.tryClaim(half))
		hasty, cancel := context.WithTimeout(t.Context(), stallWait/2)
		defer cancel()
		if b.awaitClaim(hasty, half) != nil {
			t.Fatal("a page got room beyond the limit")
		}
		wantCut()

		b.advance(slow)
		patient := write("patient", b.awaitClaim(t.Context(), half))
		wantCut("stalled")

		first := write("first reply", b.forceClaim(unreadBytes-unreadPageBytes))
		wantCut("stalled")
		second := b.forceClaim(half)
		wantCut("stalled", "slow")

		for _, c := range []*claim{slow, stalled, patient, first, second} {
			b.release(c)
		}
		if b.used != 0 || len(b.writing) != 0 {
			t.Errorf("%d bytes and %d claims are left", b.used, len(b.writing))
		}
	})
}

func TestTurnsHoldUpOnlyTheirOwnSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := turns{queues: map[string]*turnQueue{}}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var ends []func()
		for range pageTurns {
			ends = append(ends, all.take(ctx, "busy"))
		}
		ends = append(ends, all.take(ctx, "other"))
		if all.take(ctx, "busy") != nil {
			t.Error("there was a turn too many")
		}
		for _, end := range ends {
			end()
		}
		if len(all.queues) != 0 {
			t.Errorf("%d queues are left", len(all.queues))
		}
	})
}

func TestSmallCallsPassWhileTheBudgetsAreSpent(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("large", "mailbox")
	p.want("POST /v1/agents/large/messages", strings.Repeat("x", smallBytes), 200, "1")
	a := p.server.front.api.Load()
	held := a.budget.forceClaim(unreadBytes)
	a.uploading.Add(uploadBytes)

	p.want("POST /v1/agents/small/messages?kind=mailbox", "hi", 200, "1")
	p.read("GET /v1/agents/small/inbox")
	p.wantProblem("a large page", p.request("GET /v1/agents/large/inbox?timeout=1s", nil), 429, "overloaded", "not read")
	a.budget.release(held)
	p.read("GET /v1/agents/large/inbox")
}
