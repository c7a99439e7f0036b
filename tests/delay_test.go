package tests

import (
	"testing"
	"time"
)

func TestDelayedMessageGoesWithItsAgentThroughAMoveAndARestart(t *testing.T) {
	t.Parallel()
	const delay = 4 * time.Second
	c := startCluster(t, 4)
	sender, first, second, reader := c.peers[0], c.peers[1], c.peers[2], c.peers[3]
	first.spawn("box", "mailbox")
	sent := time.Now()
	sender.fpnode("send", "box", "2", "--delay", delay.String()).succeeds()
	// However slow the machine, this one is still waiting at the end.
	sender.fpnode("send", "box", "never", "--delay", "1h").succeeds()
	sender.expectReply("box", "1", 1)

	first.move("box", second)
	for _, p := range []*peer{sender, first, second} {
		p.kill()
	}
	c.restart(second)
	reader.awaitInbox("box", 2)
	if waited := time.Since(sent); waited < delay {
		t.Errorf("the message came after %v, before its delay of %v", waited, delay)
	}

	second.kill()
	c.restart(sender, first, second)
	sender.expectReply("box", "3", 3)
	if got := expectNumberedInOrder(t, reader.inbox("box")); got[sender.name] != 3 {
		t.Errorf("the mailbox has %v, want three messages from %s", got, sender)
	}
	c.awaitMembership()
	reader.stop("box")
	if dead := reader.awaitLetters(1)[0]; dead.Agent != "box" || string(dead.Body) != "never" {
		t.Errorf("the dead letter is %q, want the message that was not due", dead)
	}
}
