//go:build browser

package tests

import (
	"fmt"
	"maps"
	"net/http"
	"testing"
)

func letterButton(verb string, l letter) string { return fmt.Sprintf("[data-key=%q]", verb+" "+l.ID) }

// lettersForMailbox leaves letters for "sums", which would now take them as mail.
func lettersForMailbox(p *peer, count int) []letter {
	p.t.Helper()
	p.spawn("sums", "counter")
	for range count {
		must(p.t, p.sendAsync("sums", "no number"))
	}
	letters := p.awaitLetters(count)
	p.stop("sums")
	p.spawn("sums", "mailbox")
	return letters
}

func TestBrowserResendsOneLetterForAGesture(t *testing.T) {
	p := startCluster(t, 1).peers[0]
	letters := lettersForMailbox(p, 3)
	b := openDashboard(p)
	b.goTo("letters")
	b.click(letterButton("Resend", letters[0]), 1)
	b.awaits(element(letterButton("Resend", letters[0]))+" === null", "true")
	b.click(letterButton("Resend", letters[1]), 2)
	b.ordered(letters[0].ID + "/resend")

	holdEnter(b, letterButton("Resend", letters[1]))()
	b.awaits(element(letterButton("Resend", letters[1]))+" === null", "true")
	b.ordered(letters[1].ID + "/resend")

	b.click(letterButton("Drop…", letters[2]), 1)
	b.click("dialog button.danger", 2)
	b.ordered()
	b.press("dialog button.danger")
	b.sees("main", "Dropped.", "No dead letters")
	p.awaitInbox("sums", 2)
}

func TestBrowserResendsOneLetterAtATime(t *testing.T) {
	p := startCluster(t, 1).peers[0]
	first := lettersForMailbox(p, 1)[0]
	answer := make(chan struct{})
	b := openThroughProxy(p, func(w http.ResponseWriter, r *http.Request, peer http.Handler) {
		if r.Method == http.MethodPost {
			select {
			case <-answer:
			case <-t.Context().Done():
			}
		}
		peer.ServeHTTP(w, r)
	})
	b.goTo("letters")
	b.press(letterButton("Resend", first))
	b.press(letterButton("Resend", first))
	b.ordered(first.ID + "/resend")
	close(answer)
	b.sees("main", "Sent again", "No dead letters")
}

// No built-in kind makes such letters, so the proxy plays the API.
func TestBrowserShowsWhereALetterCameFrom(t *testing.T) {
	listed := []map[string]any{
		{"id": "1", "from": "<b>expire</b>", "type": "timer"},
		{"id": "2", "from": "cart/42", "key": "<b>order-17</b>", "type": "spawn_refused"},
	}
	for _, fields := range listed {
		maps.Copy(fields, map[string]any{"agent": "sums", "body": []byte("5"), "size": 1, "reason": "the handler failed", "time": "2027-01-15T12:00:00Z"})
	}
	b := openThroughProxy(startCluster(t, 1).peers[0], func(w http.ResponseWriter, r *http.Request, peer http.Handler) {
		if r.URL.Path == "/v1/dead-letters" {
			_, _ = w.Write(encode(map[string]any{"letters": listed}))
		} else {
			peer.ServeHTTP(w, r)
		}
	})
	b.goTo("letters")
	b.sees("table", "timer", "named <b>expire</b>", "spawn refused", "key <b>order-17</b>", "2027")
}

func TestBrowserForcesAResendOnlyAfterShowingWhyNot(t *testing.T) {
	const why = "may have taken effect, and has no idempotency key"
	c := startCluster(t, 3)
	doubtful := c.lettersInDoubt(c.peers[0], c.peers[1])[1]
	b := openDashboard(c.peers[0])
	b.goTo("letters")
	b.sees("table", "from p1", "in doubt", "key payment")
	b.look("letters-in-doubt")

	resend, path := letterButton("Resend", doubtful), doubtful.ID+"/resend"
	for _, begin := range gestures {
		rest := begin(b, resend)
		b.sees("dialog", why)
		rest()
		b.click("dialog button.danger", 2)
		b.press("dialog button[autofocus]")
		b.awaits(element("[aria-busy]")+" === null", "true")
		b.ordered(path)
	}
	b.press(resend)
	b.sees("dialog", why)
	b.look("force")
	b.press("dialog button.danger")
	b.sees("main", "Sent again")
	b.ordered(path, path+" force=true")
	c.peers[0].expectTotal("sums", 102)
}
