package httpapi

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
)

type route struct {
	method, path string
	serve        func(*api, *exchange) error
	// parameters lists what the query may hold, beside timeout.
	parameters []string
}

var routes = []route{
	{"GET", healthPath, (*api).health, nil},
	{"GET", readyPath, (*api).ready, nil},
	{"GET", "/", (*api).dashboardPage, nil},
	{"GET", "/assets/{name}", (*api).dashboardFile, nil},
	{"GET", metricsPath, (*api).metrics, nil},
	{"GET", "/debug/pprof/{name}", (*api).profile, []string{"seconds", "debug"}},
	{"GET", "/v1/openapi.json", (*api).describe, nil},
	{"POST", "/v1/secret", (*api).rotateSecret, nil},
	{"POST", "/v1/token", (*api).rotateToken, []string{"grace"}},
	{"GET", "/v1/node", (*api).info, nil},
	{"GET", "/v1/ticket", (*api).ticket, nil},
	{"GET", "/v1/stats", (*api).stats, []string{"keys"}},
	{"GET", "/v1/peers", (*api).peers, []string{"limit", "cursor"}},
	{"DELETE", "/v1/peers/{name}", (*api).forget, []string{"force"}},
	{"GET", "/v1/peers/{name}/agents", (*api).lastSeenOn, []string{"limit", "cursor"}},
	{"POST", "/v1/drain", (*api).drain, []string{"leave", "force"}},
	{"GET", "/v1/drain", (*api).drainProgress, nil},
	{"GET", "/v1/check", (*api).check, []string{"agent"}},
	{"GET", "/v1/backup", (*api).backup, []string{"partial"}},
	{"POST", "/v1/recover", (*api).recoverAll, []string{"force"}},
	{"GET", "/v1/failing", (*api).failing, []string{"agent", "limit", "cursor"}},
	{"GET", "/v1/dead-letters", (*api).deadLetters, []string{"limit", "cursor"}},
	{"POST", "/v1/dead-letters/{name}/resend", (*api).resendLetter, []string{"force"}},
	{"DELETE", "/v1/dead-letters/{name}", (*api).dropLetter, nil},
	{"POST", "/v1/modules", (*api).uploadModule, nil},
	{"GET", "/v1/agents", (*api).agents, []string{"host", "search", "limit", "cursor"}},
	{"PUT", "/v1/agents/{name}", (*api).spawn, nil},
	{"GET", "/v1/agents/{name}", (*api).locate, nil},
	{"DELETE", "/v1/agents/{name}", (*api).stop, nil},
	{"POST", "/v1/agents/{name}/move", (*api).move, nil},
	{"POST", "/v1/agents/{name}/protect", (*api).protect, nil},
	{"POST", "/v1/agents/{name}/upgrade", (*api).upgrade, nil},
	{"POST", "/v1/agents/{name}/recover", (*api).recover, []string{"force"}},
	{"POST", "/v1/agents/{name}/set-aside", (*api).setAside, []string{"step"}},
	{"POST", "/v1/agents/{name}/messages", (*api).message, []string{"route", "trace", "async", "delay", "kind", "protect"}},
	{"GET", "/v1/agents/{name}/inbox", (*api).inbox, []string{"after", "cursor", "limit", "wait"}},
	{"DELETE", "/v1/agents/{name}/inbox", (*api).trim, []string{"through"}},
	{"GET", "/v1/agents/{name}/state", (*api).state, []string{"limit", "cursor"}},
	{"GET", "/v1/agents/{name}/state/{folder}", (*api).folder, nil},
	{"GET", "/v1/agents/{name}/export", (*api).export, nil},
	{"POST", "/v1/import", (*api).importAgent, []string{"as", "protect"}},
	{"GET", "/v1/agents/{name}/tables", (*api).tables, nil},
	{"GET", "/v1/agents/{name}/trail", (*api).trail, nil},
	{"POST", "/v1/itineraries", (*api).launch, nil},
	{"GET", "/v1/itineraries/{name}", (*api).journey, []string{"wait", "settled"}},
	{"GET", "/v1/place/{name}", (*api).place, nil},
}

// pattern is a route's path, cut at its {name} if it has one.
type pattern struct {
	*route
	prefix, suffix string
	named          bool
	// hasFolder is set if one more segment follows the suffix.
	hasFolder bool
}

var patterns = func() (all []pattern) {
	for i := range routes {
		p := pattern{route: &routes[i]}
		p.prefix, p.suffix, p.named = strings.Cut(p.path, "{name}")
		p.suffix, p.hasFolder = strings.CutSuffix(p.suffix, "{folder}")
		all = append(all, p)
	}
	return all
}()

// match compares an escaped path with the route's, and returns its {name}, still
// escaped: that of an agent, a peer, a dead letter or a key.
// http.ServeMux will not do: it cannot match the agent "/", and answers
// with redirects and plain text where we owe a problem.
func (p *pattern) match(path string) (name string, matches bool) {
	if !p.named {
		return "", path == p.prefix
	}
	if p.hasFolder {
		path = path[:strings.LastIndexByte(path, '/')+1]
	}
	if name, matches = strings.CutSuffix(path, p.suffix); matches {
		name, matches = strings.CutPrefix(name, p.prefix)
	}
	return name, matches && !strings.Contains(name, "/")
}

const sniffHeader = "X-Content-Type-Options"

// Every answer shares these values. Header.Set would copy them, and check each name's case.
var noSniff, noStore = []string{"nosniff"}, []string{"no-store"}

func (a *api) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{api: a, conn: connOf(r), w: w, r: r}
	defer x.finish()
	header := w.Header()
	// No cache keeps the answer to another method, and write guards the body if it has one.
	if x.reads() {
		header[sniffHeader], header["Cache-Control"] = noSniff, noStore
	}
	if x.conn.crowded() {
		header.Set("Connection", "close")
	}
	if err := a.dispatch(x); err != nil {
		x.refuse(err)
	}
}

func escapedPath(r *http.Request) string {
	// EscapedPath forgets %2F in a path that also has bytes left unescaped.
	if r.URL.RawPath != "" {
		return r.URL.RawPath
	}
	return r.URL.EscapedPath()
}

func (a *api) dispatch(x *exchange) error {
	path := escapedPath(x.r)
	if a.authorized(x.r) || path == metricsPath && a.tokens.admitToMetrics(bearer(x.r), time.Now()) {
		x.conn.protect()
	} else if needsToken(path) {
		return fault.New(fault.Unauthorized, "the token is missing or wrong; send the header \"Authorization: Bearer TOKEN\" with the token from api.json in the peer's folder")
	}
	method := x.r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	var allowed []string
	for i := range patterns {
		p := &patterns[i]
		name, matches := p.match(path)
		switch {
		case matches && p.method == method:
			return a.serve(x, p.route, name)
		case matches:
			allowed = append(allowed, p.method)
		}
	}
	if allowed == nil {
		return fault.New(fault.NotFound, "there is no route %.300q; a slash in an agent's name is written %%2F", path)
	}
	methods := strings.Join(allowed, ", ")
	x.w.Header().Set("Allow", methods)
	x.writeProblem(newProblem(fault.New(fault.Invalid, "this route takes %s, not %.16s", methods, x.r.Method)).as(http.StatusMethodNotAllowed))
	return nil
}

func (a *api) serve(x *exchange, route *route, escapedName string) (err error) {
	if x.name, err = url.PathUnescape(escapedName); err != nil {
		return fault.New(fault.Invalid, "the name in the path is badly encoded: %v", err)
	}
	answer := func() error { return route.serve(a, x) }
	x.ctx = x.r.Context()
	// Probes and links add parameters of their own, and the routes without a token read none.
	if x.r.URL.RawQuery == "" || !needsToken(route.path) {
		return x.withRoom(x.ctx, answer)
	}
	if x.query.values, err = url.ParseQuery(x.r.URL.RawQuery); err != nil {
		return fault.New(fault.Invalid, "the query is badly encoded: %v", err)
	}
	for parameter, values := range x.query.values {
		if parameter != "timeout" && !slices.Contains(route.parameters, parameter) {
			return fault.New(fault.Invalid, "this route has no parameter %.64q; it takes %s",
				parameter, strings.Join(append([]string{"timeout"}, route.parameters...), ", "))
		}
		if len(values) > 1 {
			return fault.New(fault.Invalid, "the parameter %q is given more than once", parameter)
		}
	}
	if timeout := x.query.timeout(); timeout > 0 {
		var cancel context.CancelFunc
		x.ctx, cancel = context.WithTimeout(x.ctx, timeout)
		defer cancel()
	}
	if x.query.err != nil {
		return x.query.err
	}
	return x.withRoom(x.ctx, answer)
}
