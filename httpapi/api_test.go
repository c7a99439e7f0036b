package httpapi

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// peer is a real node behind a real server.
type peer struct {
	*testing.T
	dir    string
	node   *node.Node
	server *Server
	client *Client
	// validator is behind client, and so behind request too.
	validator *validator
}

func startPeer(t *testing.T, name, ticket string) *peer {
	t.Helper()
	p := &peer{T: t, dir: t.TempDir()}
	var err error
	p.node, err = node.Start(t.Context(), node.Config{Dir: p.dir, Name: name, Join: ticket})
	check(t, err)
	t.Cleanup(func() { check(t, p.node.Close()) })
	p.serve("")
	t.Cleanup(func() { check(t, p.server.Close()) })
	endpoint, err := ReadEndpoint(p.dir)
	check(t, err)
	p.client, err = NewClient(endpoint)
	check(t, err)
	p.validator = &validator{t: t, next: p.client.peer().transport}
	p.client.peer().transport = p.validator
	t.Cleanup(p.client.Close)
	return p
}

func (p *peer) serve(address string) {
	p.Helper()
	var err error
	p.server, err = Listen(p.dir, address)
	check(p.T, err)
	check(p.T, p.server.Serve(p.node))
}

func (p *peer) spawn(name, kind string) {
	p.Helper()
	_, err := p.client.Spawn(p.Context(), name, node.Spec{Kind: kind})
	check(p.T, err)
}

// reply is an answer whose body may still be arriving.
type reply struct {
	status int
	header http.Header
	body   *bufio.Reader
}

// request takes "METHOD /path", then headers as names and values.
func (p *peer) request(line string, body io.Reader, headers ...string) reply {
	p.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(p.Context(), method, p.server.Endpoint().URL+path, body)
	check(p.T, err)
	request.Header.Set("Authorization", "Bearer "+p.server.Endpoint().Token)
	given := http.Header{}
	for header := range slices.Chunk(headers, 2) {
		given.Add(header[0], header[1])
	}
	maps.Copy(request.Header, given)
	response, err := p.client.peer().transport.RoundTrip(request)
	check(p.T, err)
	p.Cleanup(func() { _ = response.Body.Close() })
	return reply{response.StatusCode, response.Header, bufio.NewReader(response.Body)}
}

func (p *peer) want(line, body string, status int, answer string) http.Header {
	p.Helper()
	r := p.request(line, strings.NewReader(body))
	got, err := io.ReadAll(r.body)
	if err != nil || r.status != status || strings.TrimSpace(string(got)) != answer {
		p.Errorf("%s = %d %s, %v; want %d %s", line, r.status, got, err, status, answer)
	}
	return r.header
}

func (p *peer) wantProblem(what string, r reply, status int, code fault.Code, mention string) {
	p.Helper()
	var got problem
	err := json.NewDecoder(r.body).Decode(&got)
	if err != nil || r.status != status || got.Status != status || got.Code != code || !strings.Contains(got.Detail, mention) || r.header.Get("Content-Type") != problemType {
		p.Errorf("%s = %d %+v, %v; want %d %s that mentions %q", what, r.status, got, err, status, code, mention)
	}
}

func TestTheRoutesAnswerAsDocumented(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	agent := func(host string, counter int) string {
		return fmt.Sprintf(`{"name":"cart/42","kind":"mailbox","host":%q,"epoch":0,"counter":%d,"protect":"disk"}`, host, counter)
	}
	const path = "/v1/agents/cart%2F42"

	a.want("GET /v1/agents", "", 200, `{"agents":[]}`)
	a.want("GET /v1/dead-letters", "", 200, `{"letters":[]}`)
	a.want("GET "+path+"/tables", "", 200, `{"present":false,"epoch":0,"mob":0,"loc":[],"pres":[],"ack":[]}`)
	a.want("GET /v1/peers?limit=1", "", 200, `{"peers":[{"name":"a","id":"`+a.node.Info().ID+`","state":"alive","labels":{}}],"next":"a~`+a.node.Info().ID+`"}`)
	a.want("GET /v1/peers?cursor=a~"+a.node.Info().ID, "", 200, `{"peers":[{"name":"b","id":"`+b.node.Info().ID+`","state":"alive","labels":{}}]}`)
	a.want("PUT "+path, `{"kind":"mailbox"}`, 201, agent("a", 4))
	a.want("POST "+path+"/move", `{"to":"b"}`, 200, agent("b", 5))
	a.want("GET "+path+"?timeout=1h", "", 200, agent("b", 5))
	a.want("GET /v1/agents?host=b", "", 200, `{"agents":[`+agent("b", 5)+`]}`)
	a.want("GET "+path+"/inbox?wait=10ms", "", 200, `{"messages":[]}`)

	header := a.want("POST "+path+"/messages?trace=true&route=simple", "hi", 200, "1")
	if got := fmt.Sprint(header[hostHeader], header[hopsHeader], header[pathHeader]); got != "[b] [1] [a,b]" {
		t.Errorf("host, hops and path are %s", got)
	}
	b.want("POST "+path+"/messages?async=true", "", 202, "")
	a.want("GET "+path+"/inbox?after=1&wait=30s", "", 200, `{"messages":[{"seq":2,"from":"b","body":""}]}`)
	a.want("GET "+path+"/inbox?limit=1", "", 200, `{"messages":[{"seq":1,"from":"a","body":"aGk="}],"next":"1"}`)
	a.want("DELETE "+path+"/inbox?through=2", "", 204, "")
	a.want("GET "+path+"/inbox", "", 200, `{"messages":[]}`)
	a.want("DELETE "+path, "", 204, "")

	if stats, err := b.client.Stats(t.Context()); err != nil || stats.Arrivals != 1 {
		t.Errorf("Stats = %+v, %v", stats, err)
	}
	if info, err := b.client.Info(t.Context()); err != nil || info.Name != "b" || info.Redundancy != 3 || len(info.Addrs) == 0 || info.Version == "" {
		t.Errorf("Info = %+v, %v", info, err)
	}
}

func TestPagesOfPeersKeepThoseThatShareAName(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	check(t, startPeer(t, "b", a.node.Ticket()).node.Drain(t.Context(), node.DrainOptions{Leave: true}))
	for a.node.Peers()[1].State != node.Left {
		time.Sleep(time.Millisecond)
	}
	startPeer(t, "b", a.node.Ticket())

	var got []node.Peer
	for cursor := ""; len(got) == 0 || cursor != ""; {
		var page peersAnswer
		check(t, json.NewDecoder(a.request("GET /v1/peers?limit=1&cursor="+cursor, nil).body).Decode(&page))
		got, cursor = append(got, page.Peers...), page.Next
	}
	if want := a.node.Peers(); len(want) != 3 || !slices.EqualFunc(got, want, func(p, q node.Peer) bool { return p.ID == q.ID }) {
		t.Errorf("the pages hold %v, want %v", got, want)
	}
}

func TestAnyValidNameRoutes(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	for _, name := range []string{"/", "//", "a/../b", "...", "x/move", "a b+c", "100%", "%2F", "?#&", "Zürich/東京", "{name}"} {
		p.spawn(name, "counter")
		receipt, err := p.client.Call(t.Context(), name, Message{Key: "schlüssel"})
		if err != nil || string(receipt.Reply) != "1" {
			t.Errorf("Call(%q) = %q, %v", name, receipt.Reply, err)
		}
		if agent, err := p.node.Locate(t.Context(), name); err != nil || agent.Name != name {
			t.Errorf("the node knows %q as %q, %v", name, agent.Name, err)
		}
	}
	for _, name := range []string{"", ".", "..", "a\nb", "\xff"} {
		if _, err := p.client.Locate(t.Context(), name); !errors.Is(err, fault.Invalid) {
			t.Errorf("Locate(%q) = %v", name, err)
		}
	}
}

func TestEveryMistakeIsAProblem(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("n", "counter")
	for _, c := range []struct {
		line, body string
		status     int
		code       fault.Code
		mention    string
	}{
		{"GET /nowhere", "", 404, fault.NotFound, "/nowhere"},
		{"GET /v1/agents/cart/42", "", 404, fault.NotFound, "%2F"},
		{"PATCH /v1/agents/n", "", 405, fault.Invalid, "PUT, GET, DELETE"},
		{"GET /v1/agents/ghost", "", 404, fault.UnknownAgent, "ghost"},
		{"GET /v1/agents/n?timeout=soon", "", 400, fault.Invalid, "timeout"},
		{"GET /v1/agents/n?timeout=0s", "", 400, fault.Invalid, "timeout"},
		{"GET /v1/agents/n?timeout=1s&timeout=2s", "", 400, fault.Invalid, "more than once"},
		{"GET /v1/agents?limit=0", "", 400, fault.Invalid, "limit"},
		{"GET /v1/agents?hots=a", "", 400, fault.Invalid, "hots"},
		{"GET /v1/agents?host=z", "", 400, fault.UnknownPeer, "z"},
		{"PUT /v1/agents/m", "", 400, fault.Invalid, "empty"},
		{"PUT /v1/agents/m", `{"kind":"echo","colour":1}`, 400, fault.Invalid, "colour"},
		{"PUT /v1/agents/m", `{"kind":"echo","on":7}`, 400, fault.Invalid, `"on" has a misplaced number`},
		{"PUT /v1/agents/m", `[]`, 400, fault.Invalid, "it has a misplaced array"},
		{"PUT /v1/agents/m", `{"kind":"echo"} {}`, 400, fault.Invalid, "follows"},
		{"PUT /v1/agents/m", strings.Repeat(" ", 2*jsonBytes), 413, fault.TooLarge, "64 KiB"},
		{"PUT /v1/agents/m", `{"kind":"unicorn"}`, 400, fault.UnknownKind, "unicorn"},
		{"PUT /v1/agents/n", `{"kind":"echo"}`, 409, fault.NameTaken, `"n"`},
		{"POST /v1/agents/n/move", `{}`, 400, fault.Invalid, `"to"`},
		{"POST /v1/agents/n/messages", "many", 422, fault.HandlerFailed, "many"},
		{"POST /v1/agents/n/messages?route=scenic", "", 400, fault.Invalid, "scenic"},
		{"POST /v1/agents/n/messages?async=maybe", "", 400, fault.Invalid, "async"},
		{"POST /v1/agents/n/messages?delay=-1s", "", 400, fault.Invalid, "delay"},
		{"POST /v1/agents/n/messages?delay=100000h", "", 400, fault.Invalid, "delay"},
		{"POST /v1/agents/n/messages?delay=1s&trace=true", "", 400, fault.Invalid, "trace"},
		{"POST /v1/agents/m/messages?kind=unicorn", "", 400, fault.UnknownKind, "unicorn"},
		{"POST /v1/agents/m/messages?kind=echo&protect=luck", "", 400, fault.Invalid, "luck"},
		{"POST /v1/agents/m/messages?protect=memory", "", 400, fault.Invalid, "leave out protect"},
		{"POST /v1/agents/n/messages?async", "", 400, fault.Invalid, "async=true"},
		{"POST /v1/drain?leave", "", 400, fault.Invalid, "leave=true"},
		{"POST /v1/agents/n/move", `{"to":"zone=moon"}`, 400, fault.UnknownPeer, "zone=moon"},
		{"POST /v1/drain", "", 409, fault.MoveRefused, "no other peer"},
		{"POST /v1/drain?leave=true", "", 409, fault.Conflict, "last member"},
		{"POST /v1/drain?leave=soon", "", 400, fault.Invalid, "leave"},
		{"DELETE /v1/peers/a", "", 409, fault.Conflict, "alive"},
		{"DELETE /v1/peers/z", "", 400, fault.UnknownPeer, "z"},
		{"DELETE /v1/peers/", "", 400, fault.UnknownPeer, `""`},
		{"GET /v1/peers/z/agents", "", 400, fault.UnknownPeer, "z"},
		{"DELETE /v1/dead-letters/17", "", 404, fault.NotFound, "17"},
		{"DELETE /v1/dead-letters/", "", 400, fault.Invalid, "ID"},
		{"POST /v1/dead-letters/17/resend", "", 404, fault.NotFound, "17"},
		{"GET /v1/stats?keys=all", "", 400, fault.Invalid, "keys"},
		{"GET /v1/agents/n/inbox?after=-1", "", 400, fault.Invalid, "after"},
		{"GET /v1/agents/n/inbox", "", 400, fault.Invalid, "mailbox"},
		{"DELETE /v1/agents/n/inbox", "", 400, fault.Invalid, "through"},
	} {
		p.wantProblem(c.line, p.request(c.line, strings.NewReader(c.body)), c.status, c.code, c.mention)
	}
	p.want("POST /v1/agents/n/messages", "0", 200, "0")
}

func TestOnlyHealthAndTheDashboardsFilesNeedNoToken(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	for _, route := range routes {
		line := route.method + " " + strings.Replace(route.path, "{name}", "main.js", 1)
		for _, authorization := range []string{"", "Bearer", "Bearer wrong", "Basic " + p.server.Endpoint().Token} {
			r := p.request(line, nil, "Authorization", authorization)
			if !slices.Contains([]string{"/healthz", "/readyz", "/", "/assets/{name}"}, route.path) {
				p.wantProblem(line, r, 401, fault.Unauthorized, "token")
			} else if r.status != 200 {
				t.Errorf("%s = %d", line, r.status)
			}
		}
	}
}

func TestHealthAndTheDashboardIgnoreTheQuery(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	for _, line := range []string{"GET /healthz?_=17", "GET /?from=chat", "GET /assets/main.js?v=2"} {
		if r := p.request(line, nil); r.status != 200 {
			t.Errorf("%s = %d", line, r.status)
		}
	}
}

func TestAnOversizedMessageIsSeenToBeRefused(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("echo", "echo")
	body := make([]byte, node.MaxMessageBytes+1)
	const line = "POST /v1/agents/echo/messages"
	p.wantProblem("with a length", p.request(line, bytes.NewReader(body)), 413, fault.TooLarge, "16 MiB")
	p.wantProblem("in chunks", p.request(line, bufio.NewReader(bytes.NewReader(body))), 413, fault.TooLarge, "16 MiB")

	// Some clients read nothing until they have written all; others wait to be asked.
	for extra, sent := range map[string][]byte{"": body, "Expect: 100-continue\r\n": nil} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.server.listener.Addr().String())
		check(t, err)
		_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n%s\r\n%s", line, p.server.Endpoint().Token, len(body), extra, sent)
		check(t, err)
		status, err := bufio.NewReader(conn).ReadString('\n')
		if err != nil || !strings.Contains(status, " 413 ") {
			t.Errorf("with %q the status is %q, %v", extra, status, err)
		}
		check(t, conn.Close())
	}

	receipt, err := p.client.Call(t.Context(), "echo", Message{Body: body[1:]})
	if err != nil || len(receipt.Reply) != node.MaxMessageBytes {
		t.Errorf("the largest message got %d bytes back, %v", len(receipt.Reply), err)
	}
}

func TestAMailboxStreamsFromTheLastEventUntilItStops(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("jobs", "mailbox")
	p.want("POST /v1/agents/jobs/messages", "seen", 200, "1")
	p.want("POST /v1/agents/jobs/messages", "old", 200, "2")
	stream := p.request("GET /v1/agents/jobs/inbox", nil, "Accept", eventStreamType, "Last-Event-ID", "1")
	wantEvent := func(want string) {
		t.Helper()
		event := ""
		for !strings.HasSuffix(event, "\n\n") {
			line, err := stream.body.ReadString('\n')
			check(t, err)
			if event += line; event == ": no mail\n\n" {
				event = ""
			}
		}
		if !strings.HasPrefix(event, want) {
			t.Errorf("got the event %q, want %q", event, want)
		}
	}
	wantEvent("id: 2\ndata: " + `{"seq":2,"from":"a","body":"b2xk"}`)
	p.want("POST /v1/agents/jobs/messages", "new", 200, "3")
	wantEvent("id: 3\ndata: " + `{"seq":3,"from":"a","body":"bmV3"}`)
	check(t, p.client.Stop(t.Context(), "jobs"))
	wantEvent("event: error\ndata: " + `{"title":"Not Found","status":404,"code":"unknown_agent"`)
}

func TestATimeOutSaysWhatMayHaveHappened(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	b := startPeer(t, "b", a.node.Ticket())
	b.spawn("n", "counter")
	a.want("POST /v1/agents/n/messages", "", 200, "1")
	check(t, b.node.Close())
	b.wantProblem("health", b.request("GET /healthz", nil), 503, fault.Unavailable, "stopped")

	a.client.Timeout = 50 * time.Millisecond
	_, err := a.client.Call(t.Context(), "n", Message{})
	if !errors.Is(err, fault.OutcomeUnknown) && !errors.Is(err, fault.Unavailable) || errors.Is(err, ErrNoPeer) {
		t.Errorf("Call = %v", err)
	}
}

func TestARestartedServerKeepsItsAddressAndToken(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	before := p.server.Endpoint()
	info, err := os.Stat(filepath.Join(p.dir, endpointFile))
	check(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("api.json has mode %v", info.Mode())
	}
	if _, err := Listen(t.TempDir(), p.server.settings.Address); err == nil || !strings.Contains(err.Error(), p.server.settings.Address) {
		t.Errorf("Listen on a busy port = %v", err)
	}

	for _, address := range []string{"", "127.0.0.1:0"} {
		check(t, p.server.Close())
		if _, err := ReadEndpoint(p.dir); !errors.Is(err, ErrNoPeer) {
			t.Errorf("ReadEndpoint after Close = %v", err)
		}
		if err := p.client.Stop(t.Context(), "n"); !errors.Is(err, ErrNoPeer) || !errors.Is(err, fault.Unavailable) {
			t.Errorf("a request after Close gave %v", err)
		}
		p.serve(address)
		if after, err := ReadEndpoint(p.dir); err != nil || after.URL != before.URL || after.Token != before.Token {
			t.Errorf("the endpoint moved from %s to %s, or has a new token: %v", before.URL, after.URL, err)
		}
	}
}
