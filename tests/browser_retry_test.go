//go:build browser

package tests

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

// proxyFault is what befalls one message between the browser and the peer.
type proxyFault func(w http.ResponseWriter, r *http.Request, peer http.Handler)

func proxyLosesReceipt(w http.ResponseWriter, r *http.Request, peer http.Handler) {
	peer.ServeHTTP(httptest.NewRecorder(), r)
	w.WriteHeader(http.StatusBadGateway)
}

func proxyRefuses(w http.ResponseWriter, status int, code, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_, _ = w.Write(encode(map[string]any{"status": status, "code": code, "detail": detail}))
}

// openUnreliable shows a new counter, whose next message meets whatever is put in next.
func openUnreliable(t *testing.T) (p *peer, b *browser, next chan<- proxyFault) {
	p = startCluster(t, 1).peers[0]
	p.spawn("visits", "counter")
	faults := make(chan proxyFault, 1)
	b = openThroughProxy(p, func(w http.ResponseWriter, r *http.Request, peer http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/messages") && len(faults) > 0 {
			(<-faults)(w, r, peer)
			return
		}
		peer.ServeHTTP(w, r)
	})
	b.visit("visits")
	return p, b, faults
}

// sendForReply sends a body, and waits for whatever the counter replies.
func (b *browser) sendForReply(body string) {
	b.t.Helper()
	b.send(body)
	b.awaits(element(".reply")+" !== null", "true")
}

func TestBrowserRetriesOnceWhateverComesBetween(t *testing.T) {
	for name, between := range map[string]func(b *browser, next chan<- proxyFault){
		"a reload":     func(b *browser, _ chan<- proxyFault) { b.do(chromedp.Reload()) },
		"another view": func(b *browser, _ chan<- proxyFault) { b.visit("visits") },
		"another send": func(b *browser, _ chan<- proxyFault) { b.sendForReply("0") },
		"another lost receipt": func(b *browser, next chan<- proxyFault) {
			next <- proxyLosesReceipt
			b.send("0")
			b.sees(form("Send", ""), "No receipt came")
		},
		"a refused retry and a reload": func(b *browser, next chan<- proxyFault) {
			next <- func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
				proxyRefuses(w, http.StatusTooManyRequests, "overloaded", "too many calls")
			}
			b.send("5")
			b.sees(form("Send", ""), "too many calls")
			b.do(chromedp.Reload())
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, b, next := openUnreliable(t)
			next <- proxyLosesReceipt
			b.send("5")
			b.sees(form("Send", ""), "No receipt came")
			between(b, next)
			b.sendForReply("5")
			p.expectTotal("visits", 5)

			// Its receipt has been seen, so the same body is now a new message.
			b.sendForReply("5")
			p.expectTotal("visits", 10)
		})
	}
}

func TestBrowserRetriesOnceWhatWasUnderWayAtAReload(t *testing.T) {
	p, b, next := openUnreliable(t)
	next <- func(_ http.ResponseWriter, r *http.Request, peer http.Handler) {
		peer.ServeHTTP(httptest.NewRecorder(), r)
		<-r.Context().Done()
	}
	b.send("5")
	eventually(t, func() error { return p.trySend("visits", "0").checkReply(5) })
	b.do(chromedp.Reload())
	b.sendForReply("5")
	p.expectTotal("visits", 5)
}

func TestBrowserListsMessagesWithoutAReceipt(t *testing.T) {
	p, b, next := openUnreliable(t)
	for _, body := range []string{"5", "20", "<b>300</b>"} {
		next <- proxyLosesReceipt
		b.send(body)
		b.sees(".doubts", body)
	}
	b.look("doubts")
	b.do(chromedp.Reload())
	b.enter(form("Send", "[name=body]"), "1000")
	b.press(".doubt [data-retry]")
	b.sees(form("Send", ".outcome"), "5", "This was a retry")

	// A day later, the agent need no longer know the key.
	evaluate[bool](b, "(Date.now = ((now) => () => now() + 24 * 3600e3)(Date.now), true)")
	b.press(".doubt [data-retry]")
	b.sees("dialog", "could take effect twice")
	b.press("dialog button[autofocus]")
	b.awaits(element("dialog")+" === null", "true")

	rest := doubleClick(b, ".doubt [data-key^=Dismiss]")
	rest()
	b.awaits(`"(" + [...document.querySelectorAll(".doubt pre")].map((e) => e.textContent) + ")"`, "(<b>300</b>)")
	p.expectTotal("visits", 25)
}

func TestBrowserSendsNothingThatItCannotKeep(t *testing.T) {
	_, b, _ := openUnreliable(t)
	evaluate[int](b, "("+element(form("Send", "[name=body]"))+`.value = "1"), [...Array(23).keys()].reverse().filter((n) => {
		try { sessionStorage.setItem("filler" + n, "x".repeat(2 ** n)); return true } catch { return false }
	}).length`)
	b.press(form("Send", "button"))
	b.sees(form("Send", ""), "it was not sent")
	b.ordered()
}
