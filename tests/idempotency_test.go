package tests

import (
	"fmt"
	"net/http"
	"testing"
)

func sendWithKey(p *peer, key, body string, query ...string) answer {
	return p.request("POST", agentPath("count", "/messages", query...), []byte(body), "Idempotency-Key: "+key)
}

func TestKeyMakesARetrySafeFromAnyPeer(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	a, b, host := c.peers[0], c.peers[1], c.peers[2]
	a.spawn("count", "counter")
	sendWithKey(a, "first", "5").replies(5)
	sendWithKey(b, "second", "5").replies(10)
	sendWithKey(b, "first", "5").replies(5)
	sendWithKey(b, "first", "6").refused(http.StatusBadRequest, "invalid", "first")

	// Keys and their replies are part of the agent.
	a.move("count", host)
	host.kill()
	c.restart(host)
	sendWithKey(a, "second", "5").replies(10)
	sendWithKey(b, "first", "5", "async=true").expect(http.StatusAccepted)
	c.awaitNoCopies()
	a.expectTotal("count", 10)
}

func TestKeySentFromSeveralPeersAtOnceTakesEffectOnce(t *testing.T) {
	t.Parallel()
	const keys = 20
	c := startCluster(t, 3)
	c.peers[0].spawn("count", "counter")
	for key := 1; key <= keys; key++ {
		answers := make([]answer, len(c.peers))
		concurrently(t, len(answers), func(i int) error {
			answers[i] = sendWithKey(c.peers[i], fmt.Sprint("key-", key), "1")
			return answers[i].err
		})
		for _, a := range answers {
			a.replies(key)
		}
	}
	c.peers[0].expectTotal("count", keys)
}
