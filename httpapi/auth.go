package httpapi

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

type api struct {
	node   *node.Node
	tokens *tokens
	// server is nil behind a program's own.
	server    *Server
	uploading atomic.Int64
	budget    *budget
	turns     turns
}

func newAPI(n *node.Node, tokens *tokens, server *Server) *api {
	return &api{node: n, tokens: tokens, server: server, budget: newBudget(), turns: turns{queues: map[string]*turnQueue{}}}
}

// Handler serves a peer's routes to those who hold the token, for a program that
// runs an HTTP server of its own. An empty token lets nobody in. No request can
// change the token. It is for that server to bound its connections.
func Handler(n *node.Node, token string) http.Handler {
	return newAPI(n, &tokens{current: token}, nil)
}

// needsToken spares only the probes and the dashboard's files, which hold no data.
func needsToken(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return first == "v1" || first == "metrics" || first == "debug"
}

func (a *api) authorized(r *http.Request) bool { return a.tokens.admit(bearer(r), time.Now()) }

// bearer returns a request's token, or nothing.
func bearer(r *http.Request) string {
	values := r.Header["Authorization"]
	if len(values) == 0 {
		return ""
	}
	scheme, token, _ := strings.Cut(values[0], " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// tokens holds the token, and until graceEnd the one that it replaced.
type tokens struct {
	mu              sync.RWMutex
	current, former string
	graceEnd        time.Time
}

func (t *tokens) admit(given string, now time.Time) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return sameToken(given, t.current) || now.Before(t.graceEnd) && sameToken(given, t.former)
}

func (t *tokens) admitToMetrics(given string, now time.Time) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return sameToken(given, MetricsToken(t.current)) || now.Before(t.graceEnd) && sameToken(given, MetricsToken(t.former))
}

// MetricsToken derives from a peer's token one that reads /metrics, and can do
// nothing else. Peers that share a token thus share this one too.
func MetricsToken(token string) string {
	if token == "" {
		return ""
	}
	mac := hmac.New(sha256.New, []byte(token))
	mac.Write([]byte("fpnode metrics"))
	return hex.EncodeToString(mac.Sum(nil))
}

// sameToken compares digests, so that its time reveals neither a prefix nor a length.
func sameToken(given, want string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(want))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && given != ""
}

// checkToken holds a chosen token to what a header carries unchanged. It cannot tell
// whether the token is hard to guess.
func checkToken(token string) error {
	foreign := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-._~+/=", r)
	}
	if len(token) < tokenCharsMin || len(token) > tokenCharsMax || strings.ContainsFunc(token, foreign) {
		return fault.New(fault.Invalid, "a token is %d to %d of A-Z a-z 0-9 - . _ ~ + / =", tokenCharsMin, tokenCharsMax)
	}
	return nil
}
