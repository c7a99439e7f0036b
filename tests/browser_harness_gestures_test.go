//go:build browser

package tests

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// gesture begins on a control, and returns the rest of itself, so that a test can let
// the peer's answer come in between.
type gesture func(b *browser, selector string) (rest func())

var gestures = map[string]gesture{"double click": doubleClick, "held Enter": holdEnter}

func doubleClick(b *browser, selector string) (rest func()) {
	b.t.Helper()
	b.click(selector, 1)
	return func() { b.do(chromedp.MouseClickXY(b.pointer.X, b.pointer.Y, chromedp.ClickCount(2))) }
}

func holdEnter(b *browser, selector string) (rest func()) {
	b.t.Helper()
	return b.holdEnterWith(chromedp.ModifierNone, selector)
}

type pixel struct{ X, Y float64 }

// click is the first, or a later one, of several quick clicks.
func (b *browser) click(selector string, nth int) {
	b.t.Helper()
	// A view's first answers move its controls, so a place taken sooner would be missed.
	b.awaits(element(selector)+" !== null && "+element(".loading")+" === null", "true")
	b.pointer = evaluate[pixel](b, fmt.Sprintf(`((e) => {
		e.scrollIntoView({block: "nearest"});
		const box = e.getBoundingClientRect();
		return {X: box.x + box.width / 2, Y: box.y + box.height / 2};
	})(%s)`, element(selector)))
	b.do(chromedp.MouseClickXY(b.pointer.X, b.pointer.Y, chromedp.ClickCount(nth)))
}

func (b *browser) holdEnterWith(modifier chromedp.Modifier, selector string) (rest func()) {
	b.t.Helper()
	key := func(event input.DispatchKeyEventType, repeat bool) {
		_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{
			Type: event, Key: "Enter", Code: "Enter", Text: "\r", WindowsVirtualKeyCode: '\r', Modifiers: int64(modifier), AutoRepeat: &repeat,
		})
		must(b.t, err)
	}
	b.tabTo(selector)
	key(input.DispatchKeyEventTypeKeyDown, false)
	return func() {
		for range 3 {
			key(input.DispatchKeyEventTypeKeyDown, true)
		}
		key(input.DispatchKeyEventTypeKeyUp, false)
	}
}

// ordered expects just these requests to change something since it was last called,
// each given as words that it has.
func (b *browser) ordered(want ...string) {
	b.t.Helper()
	// Requests are reported in order, so none is still to come once this one has been.
	marker := "healthz?" + rand.Text()
	evaluate[bool](b, fmt.Sprintf("fetch(%q).then(() => true)", marker))
	var got []string
	eventually(b.t, func() error {
		b.mu.Lock()
		defer b.mu.Unlock()
		if !slices.ContainsFunc(b.fetched, func(address string) bool { return strings.HasSuffix(address, marker) }) {
			return errors.New("the browser has not reported its latest request")
		}
		got, b.orders = b.orders, nil
		return nil
	})
	if !slices.EqualFunc(got, want, func(order, words string) bool { return mentions(order, strings.Fields(words)) }) {
		b.t.Fatalf("the page asked for %q, want %q", got, want)
	}
}

// openThroughProxy opens the dashboard through a proxy, whose handler may pass a request on.
func openThroughProxy(p *peer, handle func(w http.ResponseWriter, r *http.Request, peer http.Handler)) *browser {
	p.t.Helper()
	target, err := url.Parse(p.endpoint.Load().URL)
	must(p.t, err)
	peer := &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handle(w, r, peer) }))
	p.t.Cleanup(proxy.Close)
	return openDashboardAt(p, proxy.URL)
}
