package kinds_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/kinds"
)

func TestAMailboxThatDivergesGivesOutNoNumberAgain(t *testing.T) {
	var box agentrt.Briefcase
	now := time.Unix(1_800_000_000, 0)
	first := uint64(now.UnixMicro())
	second := first + 1_000_000
	run := func(kind agentrt.Kind) {
		t.Helper()
		if _, err := agentrt.Run(kind, agentrt.Env{Briefcase: &box, Now: now}, agentrt.Message{Body: []byte("mail")}); err != nil {
			t.Fatal(err)
		}
	}
	expect := func(after uint64, want ...uint64) {
		t.Helper()
		var got []uint64
		page, more := kinds.ReadMail(&box, after, 10)
		for _, mail := range page {
			if got = append(got, mail.Seq); string(mail.Body) != "mail" {
				t.Errorf("message %d is %q", mail.Seq, mail.Body)
			}
		}
		if more || !slices.Equal(got, want) {
			t.Errorf("after %d come %v (more: %v), want %v", after, got, more, want)
		}
	}
	for round := range 3 {
		run(kinds.Builtin()[kinds.Mailbox])
		run(kinds.Builtin()[kinds.Mailbox])
		if round > 0 {
			now = now.Add(time.Second)
		}
		kinds.Diverge(&box)
	}
	expect(0, 1, 2, first, first+1, second, second+1)
	// These are from the histories that it has left.
	expect(7, first, first+1, second, second+1)
	expect(first+50, second, second+1)

	run(kinds.TrimMail(7))
	expect(0, first, first+1, second, second+1)
	run(kinds.TrimMail(second))
	expect(0, second+1)
	run(kinds.TrimMail(math.MaxUint64))
	expect(0)
}

func TestAPositionAheadOfTheMailboxIsForeign(t *testing.T) {
	var box agentrt.Briefcase
	now := time.Unix(1_800_000_000, 0)
	last := uint64(now.UnixMicro())
	if kinds.Diverge(&box); kinds.Foreign(&box, last+1) {
		t.Error("it is foreign before the mailbox has begun to number")
	}
	if _, err := agentrt.Run(kinds.Builtin()[kinds.Mailbox], agentrt.Env{Briefcase: &box, Now: now}, agentrt.Message{}); err != nil {
		t.Fatal(err)
	}
	for position, foreign := range map[uint64]bool{0: false, 1000: false, last: false, last + 1: true, math.MaxUint64: false} {
		if kinds.Foreign(&box, position) != foreign {
			t.Errorf("position %d: want foreign %v", position, foreign)
		}
	}
}
