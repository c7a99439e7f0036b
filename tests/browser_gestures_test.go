//go:build browser

package tests

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// visit opens an agent's view, and waits until that knows the agent's host.
func (b *browser) visit(agent string) {
	b.t.Helper()
	b.goTo("agents")
	b.press(fmt.Sprintf("[data-key=%q]", "agent "+agent))
	b.sees(".summary", "Host")
}

func eachGesture(t *testing.T, test func(t *testing.T, begin gesture)) {
	for name, begin := range gestures {
		t.Run(name, func(t *testing.T) { test(t, begin) })
	}
}

func TestBrowserSendsOnceForAGesture(t *testing.T) {
	p := startCluster(t, 1).peers[0]
	b := openDashboard(p)
	send, body := form("Send", "button"), form("Send", "[name=body]")
	for name, begin := range map[string]func() func(){
		"double-click":    func() func() { return doubleClick(b, send) },
		"held-Enter":      func() func() { return holdEnter(b, send) },
		"held-Ctrl-Enter": func() func() { return b.holdEnterWith(chromedp.ModifierCtrl, body) },
	} {
		t.Run(name, func(t *testing.T) {
			b.t = t
			p.spawn(name, "counter")
			b.visit(name)
			b.enter(body, "5")
			rest := begin()
			b.sees(".reply", "5")
			rest()
			b.ordered("POST /messages")

			// Another gesture is another message.
			b.click(send, 1)
			b.sees(".reply", "10")
			b.ordered("POST /messages")
		})
	}
	b.t = t
	b.enter(body, "")
	holdEnter(b, body)()
	b.awaits("JSON.stringify("+element(body)+".value)", `"\n\n\n\n"`)
}

func TestBrowserMovesOnceForAGesture(t *testing.T) {
	eachGesture(t, func(t *testing.T, begin gesture) {
		p := startCluster(t, 3).peers[0]
		p.spawn("visits", "counter")
		b := openDashboard(p)
		b.visit("visits")
		b.choose(form("Move", "select"), "p2")
		rest := begin(b, form("Move", "button"))
		b.sees(form("Move", ""), "Moved to p2")
		b.graphShows("host", "p2")
		rest()
		b.ordered("POST /move")

		// Nobody has chosen where it goes next.
		b.press(form("Move", "button"))
		b.ordered()
		if host := p.locate("visits").Host; host != "p2" {
			t.Errorf("it is on %s", host)
		}
	})
}

func TestBrowserChecksAndTurnsPagesOnceForAGesture(t *testing.T) {
	eachGesture(t, func(t *testing.T, begin gesture) {
		p := startCluster(t, 1).peers[0]
		p.spawnCounters("cart/", 80)
		b := openDashboard(p)
		b.sees(".pager", "Page 1")
		rest := begin(b, ".pager button:last-of-type")
		b.sees(".pager", "Page 2")
		rest()
		b.press(".pager button:first-of-type")
		b.sees(".pager", "Page 1")

		b.goTo("check")
		rest = begin(b, form("Check", "button"))
		b.sees(form("Check", ""), "80 agents")
		evaluate[bool](b, fmt.Sprintf("(%s.replaceChildren(), true)", element(form("Check", ".outcome"))))
		rest()
		if shown := evaluate[string](b, element(form("Check", ".outcome"))+".textContent"); shown != "" {
			t.Errorf("the check ran again: %q", shown)
		}
	})
}

// What a gesture brings up may lie under the pointer, and takes the focus.
func TestBrowserLetsNoGestureAnswerItsOwnQuestion(t *testing.T) {
	p := startCluster(t, 2).peers[0]
	p.spawn("visits", "counter")
	b := openDashboard(p)
	ask := func(label string) {
		t.Helper()
		b.click(form(label, "button"), 1)
		b.click("dialog button.danger", 2)
		b.sees("dialog[open]", label)
		b.press("dialog button[autofocus]")
		b.awaits(element("dialog")+" === null", "true")

		holdEnter(b, form(label, "button"))()
		b.sees("dialog[open]", label)
		b.do(chromedp.KeyEvent(kb.Escape))
		b.awaits(element("dialog")+" === null", "true")
		b.ordered()
	}
	b.visit("visits")
	ask("Stop")
	b.goTo("peers")
	ask("Drain")
	p.tryLocate("visits").expect(http.StatusOK)
}

func TestBrowserLetsNoGestureActInTheNextView(t *testing.T) {
	b := openDashboard(startCluster(t, 1).peers[0])
	b.enter(form("Spawn", "[name=name]"), "visits")
	b.click(form("Spawn", "button"), 1)
	b.click(form("Send", "button"), 2)
	b.ordered("PUT /agents/visits")

	b.goTo("journeys")
	b.click(form("Launch", "button"), 1)
	b.sees(".summary", "done")
	b.click(".summary a", 2)
	b.ordered("POST /itineraries")
	b.awaits("location.hash", "#/journeys/round-trip")
}

func TestBrowserKeepsAChosenPeerThatTurnsSuspect(t *testing.T) {
	c := startCluster(t, 3)
	p, chosen := c.peers[0], c.peers[2]
	p.spawn("visits", "counter")
	b := openDashboard(p)
	outlast := func(label, list string) {
		t.Helper()
		b.choose(form(label, list), "p2")
		chosen.kill()
		b.sees("header", "2 of 3 peers alive")
		b.press(form(label, "button"))
		b.ordered()
		b.sees(form(label, list+" :checked"), "p2 (suspect)")
		b.look("suspect-" + label)
		c.restart(chosen)
		b.sees("header", "3 of 3 peers alive")
		b.press(form(label, "button"))
	}
	b.enter(form("Spawn", "[name=name]"), "cart")
	outlast("Spawn", "[name=on]")
	b.graphShows("host", "p2")
	b.ordered("PUT /agents/cart")

	b.visit("visits")
	outlast("Move", "[name=to]")
	b.sees(form("Move", ""), "Moved to p2")
}

func TestBrowserKeepsAFilterOnAPeerThatIsNoMember(t *testing.T) {
	p := startCluster(t, 1).peers[0]
	b := openDashboard(p)
	evaluate[string](b, `location.hash = "#/agents?host=gone"`)
	b.sees("[name=host] :checked", "gone (not a member)")
}
