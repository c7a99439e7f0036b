package httpapi

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/fault"
)

func TestAClientUsesPlainHTTPOffLoopbackOnlyIfAsked(t *testing.T) {
	t.Parallel()
	for address, scheme := range map[string]string{
		"127.0.0.1:7070": "http", "[::1]:7070": "http", "localhost:7070/prefix": "http", "http://192.0.2.1:7070": "http",
		"192.0.2.1:7070": "https", "[2001:db8::1]:7070": "https", "athens": "https", "localhost.example.com:7070": "https", "127.0.0.1@example.com": "https",
	} {
		if link := clientOf(t, Endpoint{URL: address}).DashboardLink(); !strings.HasPrefix(link, scheme+"://") {
			t.Errorf("%s stands for %s", address, link)
		}
	}
}

func TestAServerUsesPlainHTTPOffLoopbackOnlyIfAsked(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	cert, key := filepath.Join(p.dir, "cert.pem"), filepath.Join(p.dir, "key.pem")
	issue(t, "a", cert, key)
	check(t, p.server.Close())
	refused := func(address string, options ...ListenOption) {
		t.Helper()
		if _, err := Listen(p.dir, address, options...); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), "--plain-http") {
			t.Fatalf("Listen(%q) = %v", address, err)
		}
	}
	served := func(address string, options ...ListenOption) {
		t.Helper()
		server, err := Listen(p.dir, address, options...)
		check(t, err)
		check(t, errors.Join(server.Serve(p.node), server.Close()))
	}
	refused("0.0.0.0:0")
	refused(":0")
	served("0.0.0.0:0", WithPlainHTTP(true))
	served("")
	served("0.0.0.0:0")
	refused(":0")
	refused("", WithPlainHTTP(false))
	served("", WithTLS(cert, key))
	refused("", WithTLS("", ""))
	check(t, writeFile(filepath.Join(p.dir, settingsFile), settings{Address: "0.0.0.0:0"}))
	refused("")
}

func TestTheTokenStaysAwayFromWhateverTakesADeadPeersPort(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	path := filepath.Join(p.dir, endpointFile)
	stale, err := os.ReadFile(path)
	check(t, err)
	listener := p.losePort()
	check(t, os.WriteFile(path, stale, 0o600))
	stranger := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("a stranger got %s", r.Header.Get("Authorization"))
	})}
	go func() { _ = stranger.Serve(listener) }()
	defer func() { _ = stranger.Close() }()

	if _, err := ReadEndpoint(p.dir); !errors.Is(err, ErrNoPeer) {
		t.Errorf("ReadEndpoint = %v", err)
	}
	if _, err := p.client.Info(t.Context()); !errors.Is(err, ErrNoPeer) {
		t.Errorf("while the peer is dead, an older client got %v", err)
	}
	p.serve("")
	if _, err := p.client.Info(t.Context()); !errors.Is(err, ErrNoPeer) {
		t.Errorf("with the peer on another port, an older client got %v", err)
	}
}

func TestTheMetricsTokenCanDoNothingElse(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	endpoint, err := ReadEndpoint(p.dir)
	check(t, err)
	status := func(line, token string) int { return p.request(line, nil, "Authorization", "Bearer "+token).status }
	for _, route := range routes {
		line, want := route.method+" "+strings.Replace(route.path, "{name}", "main.js", 1), http.StatusUnauthorized
		if slices.Contains([]string{"/metrics", "/healthz", "/readyz", "/", "/assets/{name}"}, route.path) {
			want = http.StatusOK
		}
		if got := status(line, endpoint.MetricsToken); got != want {
			t.Errorf("%s = %d, want %d", line, got, want)
		}
	}
	for _, c := range []struct {
		options TokenOptions
		old     int
	}{{TokenOptions{Grace: graceMax}, http.StatusOK}, {TokenOptions{}, http.StatusUnauthorized}} {
		old := p.client.MetricsToken()
		_, err := p.client.RotateToken(t.Context(), c.options)
		check(t, err)
		if before, after := status("GET /metrics", old), status("GET /metrics", p.client.MetricsToken()); before != c.old || after != http.StatusOK {
			t.Errorf("after a change with %+v the old one gets %d, and the new one %d", c.options, before, after)
		}
	}
}
