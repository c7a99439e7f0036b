//go:build browser

package tests

import (
	"fmt"
	"maps"
	"net/http"
	"strings"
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

// A letter in doubt takes a lost peer or a restore to make, so the proxy plays the API.
func TestBrowserForcesAResendOnlyAfterShowingWhyNot(t *testing.T) {
	const why = "it may have taken effect, and has no <b>key</b>"
	doubtful := letter{ID: "1"}
	listed := []map[string]any{
		{"id": doubtful.ID, "from": "p1", "in_doubt": true, "reason": "its host was lost"},
		{"id": "2", "from": "<b>expire</b>", "type": "timer"},
		{"id": "3", "from": "cart/42", "key": "<b>order-17</b>", "type": "spawn_refused"},
	}
	for i, fields := range listed {
		listed[i] = map[string]any{"agent": "sums", "body": []byte("5"), "size": 1, "reason": "the handler failed", "time": "2027-01-15T12:00:00Z"}
		maps.Copy(listed[i], fields)
	}
	b := openThroughProxy(startCluster(t, 1).peers[0], func(w http.ResponseWriter, r *http.Request, peer http.Handler) {
		switch {
		case r.URL.Path == "/v1/dead-letters":
			_, _ = w.Write(encode(map[string]any{"letters": listed}))
		case !strings.HasSuffix(r.URL.Path, "/resend"):
			peer.ServeHTTP(w, r)
		case r.URL.Query().Get("force") == "true":
			w.WriteHeader(http.StatusAccepted)
		default:
			proxyRefuses(w, http.StatusConflict, "conflict", why)
		}
	})
	b.goTo("letters")
	b.sees("table", "from p1", "in doubt", "timer", "named <b>expire</b>", "spawn refused", "key <b>order-17</b>", "2027")
	b.look("letters-in-doubt")

	resend := letterButton("Resend", doubtful)
	for _, begin := range gestures {
		rest := begin(b, resend)
		b.sees("dialog", why)
		rest()
		b.click("dialog button.danger", 2)
		b.press("dialog button[autofocus]")
		b.awaits(element("[aria-busy]")+" === null", "true")
		b.ordered("/1/resend")
	}
	b.press(resend)
	b.sees("dialog", why)
	b.look("force")
	b.press("dialog button.danger")
	b.sees("main", "Sent again")
	b.ordered("/1/resend", "/1/resend force=true")
}
