package kinds_test

import (
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
)

func mailboxOf(t *testing.T, count int, body string) *agentrt.Briefcase {
	t.Helper()
	b := &agentrt.Briefcase{}
	for i := range count {
		expectReply(t, kinds.Mailbox, b, body, strconv.Itoa(i+1))
	}
	return b
}

func trim(t *testing.T, b *agentrt.Briefcase, through uint64) {
	t.Helper()
	if _, err := agentrt.Run(kinds.TrimMail(through), agentrt.Env{Briefcase: b}, agentrt.Message{}); err != nil {
		t.Fatal(err)
	}
}

func expectPage(t *testing.T, b *agentrt.Briefcase, after uint64, count int, wantMore bool, want ...uint64) {
	t.Helper()
	page, more := kinds.ReadMail(b, after, count)
	var got []uint64
	for _, mail := range page {
		got = append(got, mail.Seq)
	}
	if !slices.Equal(got, want) || more != wantMore {
		t.Errorf("%d after %d: got %v with more=%t, want %v with more=%t", count, after, got, more, want, wantMore)
	}
}

func TestMailboxKeepsSenderAndBody(t *testing.T) {
	want := []kinds.Mail{
		{Seq: 1, From: "berlin", Body: []byte("hello")},
		{Seq: 2, From: "cart/42", Body: []byte("\x00zero\x00bytes")},
		{Seq: 3, From: "berlin", Body: []byte{}},
	}
	var b agentrt.Briefcase
	for _, mail := range want {
		if _, err := send(kinds.Mailbox, &b, mail.From, string(mail.Body)); err != nil {
			t.Fatal(err)
		}
	}
	if got, _ := kinds.ReadMail(&b, 0, 10); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestMailboxPagesInNumericOrder(t *testing.T) {
	expectPage(t, &agentrt.Briefcase{}, 0, 10, false)
	b := mailboxOf(t, 12, "x")
	expectPage(t, b, 0, 2, true, 1, 2)
	expectPage(t, b, 8, 3, true, 9, 10, 11)
	expectPage(t, b, 10, 2, false, 11, 12)
	expectPage(t, b, 11, 5, false, 12)
	expectPage(t, b, 12, 5, false)
	expectPage(t, b, math.MaxUint64, 5, false)
}

func TestPageEndsAtItsLimitsButHoldsOneMessageAtLeast(t *testing.T) {
	if page, more := kinds.ReadMail(mailboxOf(t, limit.PageMessages, ""), 0, math.MaxInt); len(page) > limit.PieceBytes/limit.PartOverhead || !more {
		t.Errorf("a page of small messages has %d, with more=%t", len(page), more)
	}
	expectPage(t, mailboxOf(t, 3, strings.Repeat("x", limit.PieceBytes/2)), 0, 10, true, 1, 2)
	expectPage(t, mailboxOf(t, 2, strings.Repeat("x", limit.MessageBytes)), 0, 10, true, 1)
}

func TestTrimFreesSpaceAndNeverReusesANumber(t *testing.T) {
	body := strings.Repeat("x", 1000)
	b := mailboxOf(t, 4, body)
	trim(t, b, 2)
	expectPage(t, b, 0, 10, false, 3, 4)
	trim(t, b, 1)
	expectPage(t, b, 0, 10, false, 3, 4)

	// Trimming past the end must not swallow messages that have yet to come.
	trim(t, b, math.MaxUint64)
	expectPage(t, b, 0, 10, false)
	if b.Size() >= len(body) {
		t.Errorf("an empty mailbox takes %d bytes, in %v", b.Size(), b.Folders())
	}
	expectReply(t, kinds.Mailbox, b, body, "5")
	expectPage(t, b, 0, 10, false, 5)
}
