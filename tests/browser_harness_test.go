//go:build browser

package tests

import (
	"context"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

var screenshots = flag.String("screenshots", "", "folder in which the browser tests save pictures")

// browser is one tab of a real Chromium.
type browser struct {
	t   testing.TB
	ctx context.Context
	// pointer is where the mouse last clicked.
	pointer pixel

	mu sync.Mutex
	// fetched has the address of every request, orders the method and address of those
	// that can change something, and faults each exception or broken security policy.
	fetched, orders, faults []string
}

func startBrowser(t testing.TB) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		// Whatever Chromium would fetch for itself stays on this machine.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.WSURLReadTimeout(patience))
	if os.Geteuid() == 0 {
		// Chromium refuses to start its sandbox as root.
		options = append(options, chromedp.NoSandbox)
	}
	allocator, closeBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(closeBrowser)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	b := &browser{t: t, ctx: ctx}
	// The first action starts the browser, which lives as long as that action's context.
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 860)))
	console, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	go func() {
		for m, err := range console {
			if err == nil && (m.IsException() || strings.Contains(m.Text, "Content Security Policy") || strings.Contains(m.Text, "Trusted")) {
				b.note(&b.faults, m.String())
			}
		}
	}()
	go func() {
		for r, err := range requests {
			if err != nil {
				continue
			}
			if r.Request.Method != http.MethodGet {
				b.note(&b.orders, r.Request.Method+" "+r.Request.URL)
			}
			b.note(&b.fetched, r.Request.URL)
		}
	}()
	return b
}

func (b *browser) note(list *[]string, item string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	*list = append(*list, item)
}

// openDashboard follows the link that the command line prints.
func openDashboard(p *peer) *browser {
	p.t.Helper()
	return openDashboardAt(p, p.endpoint.Load().URL)
}

// openDashboardAt takes the address of the peer's API, or of a proxy to it.
func openDashboardAt(p *peer, base string) *browser {
	p.t.Helper()
	b := startBrowser(p.t)
	link := strings.TrimSpace(p.fpnode("dashboard").succeeds())
	b.do(chromedp.Navigate(strings.Replace(link, p.endpoint.Load().URL, base, 1)))
	b.sees("header", p.name, "alive")
	p.t.Cleanup(func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if len(b.faults) > 0 || len(b.fetched) == 0 {
			p.t.Errorf("in %d requests, the page had the faults %q", len(b.fetched), b.faults)
		}
		for _, address := range b.fetched {
			if !strings.HasPrefix(address, base+"/") && !strings.HasPrefix(address, "data:") || strings.Contains(address, p.endpoint.Load().Token) {
				p.t.Errorf("the page fetched %s", address)
			}
		}
	})
	return b
}

func perform[T any](b *browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	must(b.t, err)
	return result
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	perform(b, chromedp.Steps(steps...))
}

func evaluate[T any](b *browser, script string) T {
	b.t.Helper()
	return perform(b, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
}

func element(selector string) string {
	return fmt.Sprintf("document.querySelector(%s)", encode(selector))
}

// awaits waits for the text that a script gives to mention each of the words.
func (b *browser) awaits(script string, words ...string) {
	b.t.Helper()
	eventually(b.t, func() error {
		if text := evaluate[string](b, fmt.Sprintf("String(%s)", script)); !mentions(text, words) {
			return fmt.Errorf("%s is %q, want %q, in:\n%s", script, text, words, evaluate[string](b, "document.body.innerText"))
		}
		return nil
	})
}

func (b *browser) sees(selector string, words ...string) {
	b.t.Helper()
	b.awaits(element(selector)+"?.textContent", words...)
}

// graphShows waits until the graph's sites of a class are just those named, in order of name.
func (b *browser) graphShows(class string, sites ...string) {
	b.t.Helper()
	b.awaits(fmt.Sprintf(`"(" + %s?._cyreg?.cy.nodes(".%s").map((n) => n.id()).sort().join(" ") + ")"`, element(".graph"), class),
		"("+strings.Join(sites, " ")+")")
}

// tabTo reaches a control with the Tab key alone, as do all the methods below.
func (b *browser) tabTo(selector string) {
	b.t.Helper()
	b.awaits(element(selector)+" !== null", "true")
	for range 300 {
		if evaluate[bool](b, fmt.Sprintf("document.activeElement.matches(%s)", encode(selector))) {
			return
		}
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.t.Fatalf("the Tab key never reaches %s", selector)
}

func (b *browser) press(selector string) {
	b.t.Helper()
	b.tabTo(selector)
	b.do(chromedp.KeyEvent(kb.Enter))
}

// enter replaces the text of a field.
func (b *browser) enter(selector, text string) {
	b.t.Helper()
	b.tabTo(selector)
	b.do(chromedp.KeyEvent("a", chromedp.KeyModifiers(chromedp.ModifierCtrl)), chromedp.KeyEvent(kb.Backspace), chromedp.KeyEvent(text))
}

func (b *browser) choose(selector, option string) {
	b.t.Helper()
	b.sees(selector, option)
	b.tabTo(selector)
	b.do(chromedp.KeyEvent(kb.Home))
	for range evaluate[int](b, element(selector)+".length") {
		if evaluate[string](b, element(selector)+".value") == option {
			return
		}
		b.do(chromedp.KeyEvent(kb.ArrowDown))
	}
	b.t.Fatalf("%s never has the value %s", selector, option)
}

func (b *browser) goTo(section string) {
	b.t.Helper()
	b.press(`nav a[href="#/` + section + `"]`)
	b.awaits(element("nav [aria-current]")+"?.hash", section)
}

// look checks that the view fits a wide, light screen and a narrow, dark one.
func (b *browser) look(view string) {
	b.t.Helper()
	backgrounds := map[string]bool{}
	for _, screen := range []struct {
		scheme string
		width  int64
	}{{"dark", 360}, {"light", 1280}} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
			emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}}})
		must(b.t, err)
		b.do(chromedp.EmulateViewport(screen.width, 860))
		b.awaits("document.documentElement.scrollWidth <= document.documentElement.clientWidth", "true")
		backgrounds[evaluate[string](b, "getComputedStyle(document.body).backgroundColor + getComputedStyle(document.documentElement).backgroundColor")] = true
		if *screenshots != "" {
			// The graph lays itself out again some frames after a change of size.
			evaluate[bool](b, "(async () => { for (let i = 0; i < 40; i++) await new Promise(requestAnimationFrame); return true })()")
			must(b.t, os.WriteFile(filepath.Join(*screenshots, view+"-"+screen.scheme+".png"), perform(b, chromedp.FullScreenshot(100)), 0o644))
		}
	}
	if len(backgrounds) != 2 {
		b.t.Errorf("%s looks the same in light and dark: %v", view, backgrounds)
	}
}
