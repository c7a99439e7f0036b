package tests

import (
	"bytes"
	"math/rand/v2"
	"net/http"
	"testing"
)

const maxMessageBytes = 16 << 20

// largestMessage is incompressible, and differs for each number.
func largestMessage(number int) []byte {
	body := make([]byte, maxMessageBytes)
	_, _ = rand.NewChaCha8([32]byte{byte(number)}).Read(body) // It never fails.
	return body
}

func expectEcho(sender *peer, agent string, body []byte, query ...string) {
	sender.t.Helper()
	reply := sender.request("POST", agentPath(agent, "/messages", query...), body).expect(http.StatusOK).body
	if !bytes.Equal(reply, body) {
		sender.t.Fatalf("%d bytes sent with %v came back as %d other bytes", len(body), query, len(reply))
	}
}

func TestLargestMessageCrossesATrailAndComesBack(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, "--redundancy", "1", "--inform", "off")
	c.peers[0].spawn("echo", "echo")
	walk("echo", c.peers...)
	for i, route := range []string{"failover", "flood", "simple"} {
		expectEcho(c.peers[0], "echo", largestMessage(i), "route="+route)
	}
}

func TestLargestBriefcaseMovesAndSurvivesARestart(t *testing.T) {
	t.Parallel()
	messages := volume(256<<20) / maxMessageBytes
	c := startCluster(t, 2)
	source, destination := c.peers[0], c.peers[1]
	source.spawn("box", "mailbox")
	for seq := 1; seq <= messages; seq++ {
		source.request("POST", agentPath("box", "/messages"), largestMessage(seq)).replies(seq)
	}

	source.move("box", destination)
	source.kill()
	destination.kill()
	c.restart(source, destination)

	if host := c.soleHost("box"); host != destination {
		t.Fatalf("the mailbox is on %s, want %s", host, destination)
	}
	inbox := destination.inbox("box")
	if len(inbox) != messages {
		t.Fatalf("the mailbox has %d messages, want %d", len(inbox), messages)
	}
	for _, m := range inbox {
		if !bytes.Equal(m.Body, largestMessage(m.Seq)) {
			t.Errorf("message %d came back as %d other bytes", m.Seq, len(m.Body))
		}
	}
}
