//go:build browser

package tests

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

func form(label, control string) string { return fmt.Sprintf("form[aria-label=%q] %s", label, control) }

func (b *browser) spawn(name, kind, on, protect string) {
	b.t.Helper()
	b.goTo("agents")
	b.enter(form("Spawn", "[name=name]"), name)
	b.enter(form("Spawn", "[name=kind]"), kind)
	b.choose(form("Spawn", "[name=on]"), on)
	b.choose(form("Spawn", "[name=protect]"), protect)
	b.press(form("Spawn", "button"))
	b.sees("h1", name)
}

func (b *browser) send(body string) {
	b.t.Helper()
	b.enter(form("Send", "[name=body]"), body)
	b.press(form("Send", "button"))
}

func TestBrowserFollowsAnAgentPastADeadPeer(t *testing.T) {
	c := startCluster(t, 6, "--inform", "off")
	b := openDashboard(c.peers[0])
	b.spawn("visits", "counter", "p0", "disk")
	b.graphShows("host", "p0")
	for _, to := range []string{"p1", "p2", "p3", "p4", "p5"} {
		b.choose(form("Move", "select"), to)
		b.press(form("Move", "button"))
		b.sees(form("Move", ""), "Moved to "+to)
		b.graphShows("host", to)
	}
	c.peers[3].kill()
	b.sees("header", "5 of 6 peers alive")
	b.graphShows("dead", "p3")

	b.send("7")
	b.sees(".reply", "7")
	b.sees(form("Send", ""), "2 hops: p0 → p2 → p5")
	b.graphShows("lit", "p0", "p2", "p5")
	b.sees("table[aria-label=Tables]", "present", "p5@")
	b.look("agent")
	c.peers[1].expectTotal("visits", 7)

	b.goTo("peers")
	b.sees("table[aria-label=Peers]", "p3suspect", "p5alive")
	b.look("peers")
	b.goTo("check")
	b.press(form("Check", "button"))
	b.sees(form("Check", ""), "no answer from p3")
	b.look("check")
}

func TestBrowserShowsATakeover(t *testing.T) {
	c := startCluster(t, 4)
	b := openDashboard(c.peers[0])
	b.spawn("ledger", "counter", "p1", "quorum")
	b.graphShows("witness", slices.Sorted(slices.Values(c.peers[0].group("ledger").copies()))...)
	b.send("41")
	b.sees(".reply", "41")
	c.peers[1].kill()
	b.send("1")
	b.sees(".reply", "42")
	b.graphShows("host", c.peers[0].locate("ledger").Host)
	b.look("takeover")
}

func TestBrowserKeepsNamesAndBodiesAsText(t *testing.T) {
	const name, body = `<img src=x onerror="alert(1)">&amp;#/?`, `<script>alert(2)</script><b>bold</b>`
	p := startCluster(t, 1).peers[0]
	b := openDashboard(p)
	noMarkup := func() {
		t.Helper()
		if count := evaluate[int](b, `document.querySelectorAll("main :is(img, script, b), dialog img").length`); count > 0 {
			t.Errorf("%d elements came from a name or a body", count)
		}
	}
	b.spawn(name, "echo", "p0", "disk")
	b.send(body)
	b.sees(".reply", body)
	noMarkup()
	b.look("markup")

	p.spawn("sums", "counter")
	must(t, p.sendAsync("sums", body))
	first := p.awaitLetters(1)[0]
	b.goTo("letters")
	b.sees("table", "sums", body)
	noMarkup()
	b.look("letters")
	p.stop("sums")
	p.spawn("sums", "mailbox")
	b.press(letterButton("Resend", first))
	b.sees("main", "Sent again", "No dead letters")
	if got := p.awaitInbox("sums", 1); string(got[0].Body) != body {
		t.Errorf("the letter came as %q", got[0].Body)
	}

	b.goTo("agents")
	b.sees("table", name)
	noMarkup()
	b.press(`table a[href*="img"]`)
	b.press(form("Stop", "button"))
	b.sees("dialog", name)
	noMarkup()
	b.press("dialog button.danger")
	b.sees("main", "Stopped.")
	p.tryLocate(name).expect(http.StatusNotFound)
}

func TestBrowserListsLaunchesAndDrains(t *testing.T) {
	c := startCluster(t, 3)
	p := c.peers[0]
	p.spawnCounters("cart/", 120)
	p.spawn("needle", "echo")
	b := openDashboard(p)
	b.sees("table", "cart/0")
	b.look("agents")
	b.enter("[name=search]", "eedl")
	b.awaits(`"(" + [...document.querySelectorAll("tbody a")].map((a) => a.textContent) + ")"`, "(needle)")
	b.enter("[name=search]", "")
	for b.sees("table", "cart/0"); !strings.Contains(evaluate[string](b, element("table")+".textContent"), "needle"); {
		shown := evaluate[string](b, element("tbody a")+".textContent")
		b.press(".pager button:last-of-type")
		b.awaits(fmt.Sprintf("%s.textContent !== %q", element("tbody a"), shown), "true")
	}
	b.awaits(element("tbody a")+`.textContent !== "cart/0"`, "true")

	b.goTo("journeys")
	b.press(form("Launch", "button"))
	b.sees(".summary", "done", "3 of 3")
	b.look("journey")
	if sum := c.peers[1].placeNumber("visits") + c.peers[2].placeNumber("visits") + p.placeNumber("visits"); sum != 3 {
		t.Errorf("the places sum to %d", sum)
	}

	b.goTo("peers")
	b.press(form("Drain", "button"))
	b.press("dialog button.danger")
	b.sees(".drain", "drained")
	if left := p.census()[p.name]; left > 0 {
		t.Errorf("%d agents are left on %s", left, p)
	}
	b.goTo("check")
	b.press(form("Check", "button"))
	b.sees(form("Check", ""), "122 agents", "every invariant holds")
}

func TestBrowserGivesOtherOriginsNothing(t *testing.T) {
	p := startCluster(t, 1).peers[0]
	p.spawn("visits", "counter")
	own := p.endpoint.Load()
	b := startBrowser(t)
	b.do(chromedp.Navigate(own.URL))
	b.enter(form("Sign in", "input"), "wrong")
	b.press(form("Sign in", "button"))
	b.sees("body", "does not take that token")
	b.look("sign-in")
	b.enter(form("Sign in", "input"), own.Token)
	b.press(form("Sign in", "button"))
	b.sees("table", "visits")

	// The same tab, which has signed in, now visits another port.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("<html>other</html>")) }))
	defer other.Close()
	b.do(chromedp.Navigate(other.URL))
	for options, want := range map[string]string{
		`mode: "no-cors", credentials: "include"`:              "",
		`headers: {Authorization: "Bearer ` + own.Token + `"}`: "refused",
	} {
		script := fmt.Sprintf(`fetch("%s/v1/agents/visits/messages", {method: "POST", body: "1", %s}).then((r) => r.text(), () => "refused")`, own.URL, options)
		if got := evaluate[string](b, script); got != want && got != "refused" {
			t.Errorf("with %.30s, another origin read %q", options, got)
		}
	}
	p.expectTotal("visits", 0)

	evaluate[bool](b, fmt.Sprintf(`new Promise((done) => document.body.append(Object.assign(document.createElement("iframe"), {src: %q, onload: () => done(true)})))`, own.URL))
	eventually(t, func() error {
		b.mu.Lock()
		defer b.mu.Unlock()
		if !slices.ContainsFunc(b.faults, func(fault string) bool { return strings.Contains(fault, "frame-ancestors") }) {
			return fmt.Errorf("the dashboard was not refused a frame: %q", b.faults)
		}
		return nil
	})
}
