package tests

import (
	"net/http"
	"testing"
)

func TestDeadLettersAreListedResentAndDroppedFromAnyPeer(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, sender, operator := c.peers[0], c.peers[1], c.peers[2]
	host.spawn("x", "counter")
	for _, body := range []string{"1", "apples", "pears", "2"} {
		must(t, sender.sendAsync("x", body))
	}
	// The bad messages hold up none of those behind them.
	sender.expectTotal("x", 3)
	operator.awaitLetters(2)
	host.kill()
	sender.kill()
	c.restart(host, sender)
	c.awaitMembership()

	letters := map[string]letter{}
	for _, l := range operator.awaitLetters(2) {
		if letters[string(l.Body)] = l; l.Agent != "x" || !mentions(l.Reason, []string{"handler_failed", string(l.Body)}) {
			t.Errorf("a dead letter is %q", l)
		}
	}
	apples, pears := letters["apples"], letters["pears"]
	expectMentions(operator.fpnode("dead-letters"), apples.ID, pears.ID)

	operator.tryDrop(pears).expect(http.StatusNoContent)
	operator.tryDrop(pears).refused(http.StatusNotFound, "not_found", pears.ID)
	host.stop("x")
	// A resend that is refused keeps the letter.
	operator.tryResend(apples).refused(http.StatusNotFound, "unknown_agent", "x")
	operator.awaitLetters(1)

	host.spawn("x", "mailbox")
	operator.tryResend(apples).expect(http.StatusAccepted)
	operator.awaitLetters(0)
	operator.tryResend(apples).refused(http.StatusNotFound, "not_found", apples.ID)
	c.awaitNoCopies()
	if inbox := host.inbox("x"); len(inbox) != 1 || string(inbox[0].Body) != "apples" {
		t.Errorf("the mailbox has %v, want the resent letter", inbox)
	}
}
