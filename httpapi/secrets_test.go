package httpapi

import (
	"errors"
	"io"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
	"github.com/fpnode/fpnode/transport"
)

func clientOf(t *testing.T, endpoint Endpoint) *Client {
	t.Helper()
	client, err := NewClient(endpoint)
	check(t, err)
	t.Cleanup(client.Close)
	return client
}

func (p *peer) admits(token string) bool {
	p.Helper()
	_, err := clientOf(p.T, Endpoint{URL: p.server.Endpoint().URL, Token: token}).Info(p.Context())
	if err != nil && !errors.Is(err, fault.Unauthorized) {
		p.Fatal(err)
	}
	return err == nil
}

func TestANewTokenEndsTheOldOneAndItsStreams(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("jobs", "mailbox")
	old, stream := p.server.Endpoint().Token, p.request("GET /v1/agents/jobs/inbox", nil, "Accept", eventStreamType)
	fresh, err := p.client.RotateToken(t.Context(), TokenOptions{})
	check(t, err)
	if published, err := ReadEndpoint(p.dir); err != nil || published.Token != fresh || p.admits(old) || !p.admits(fresh) {
		t.Errorf("%s became %s, and api.json has %+v, %v", old, fresh, published, err)
	}

	_, err = p.client.Call(t.Context(), "jobs", Message{Body: []byte("private")})
	check(t, err)
	if events, err := io.ReadAll(stream.body); err != nil || strings.Contains(string(events), "seq") || !strings.Contains(string(events), `"unauthorized"`) {
		t.Errorf("the old token's stream went on with %s, %v", events, err)
	}

	check(t, p.server.Close())
	if p.serve(""); p.admits(old) || !p.admits(fresh) {
		t.Error("a restart forgot the change")
	}
}

func TestATokenInItsGraceWorksButCannotRenewItself(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	old, chosen := p.server.Endpoint(), strings.Repeat("k+/=", 8)
	p.want("POST /v1/token?grace=1h", `{"token":"`+chosen+`"}`, 200, `{"token":"`+chosen+`"}`)
	if !p.admits(old.Token) || !p.admits(chosen) || p.server.tokens.admit(old.Token, time.Now().Add(time.Hour+time.Second)) {
		t.Error("the old token does not last for just its grace")
	}
	if _, err := clientOf(t, old).RotateToken(t.Context(), TokenOptions{}); !errors.Is(err, fault.Unauthorized) {
		t.Errorf("the old token replaced the new one: %v", err)
	}
	p.want("POST /v1/token", `{"token":"`+chosen+`"}`, 200, `{"token":"`+chosen+`"}`)
	if p.admits(old.Token) || !p.admits(chosen) {
		t.Error("setting the same token again did not end the grace")
	}
	if r := p.request("POST /v1/token", nil); r.status != 200 || p.admits(chosen) {
		t.Errorf("a request without a body got %d", r.status)
	}
}

func TestARefusedChangeKeepsTheToken(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	old := p.server.Endpoint()
	refuse := func(client *Client, options TokenOptions, want fault.Code) {
		t.Helper()
		if _, err := client.RotateToken(t.Context(), options); !errors.Is(err, want) || !p.admits(old.Token) {
			t.Errorf("%+v gave %v, want %s", options, err, want)
		}
	}
	for _, token := range []string{"short", strings.Repeat("k", tokenCharsMax+1), strings.Repeat("two words", 4), strings.Repeat("é", 30)} {
		refuse(p.client, TokenOptions{Token: token}, fault.Invalid)
	}
	refuse(p.client, TokenOptions{Grace: graceMax + 1}, fault.Invalid)
	refuse(p.client, TokenOptions{Grace: -1}, fault.Invalid)

	own := httptest.NewServer(Handler(p.node, old.Token))
	defer own.Close()
	refuse(clientOf(t, Endpoint{URL: own.URL, Token: old.Token}), TokenOptions{}, fault.Conflict)

	// No file can take the place of a folder.
	settings := filepath.Join(p.dir, settingsFile)
	check(t, errors.Join(os.Remove(settings), os.Mkdir(settings, 0o700)))
	refuse(p.client, TokenOptions{}, fault.Unavailable)

	check(t, errors.Join(os.Remove(settings), p.server.Withdraw()))
	refuse(p.client, TokenOptions{}, fault.Unavailable)
}

func TestANewSecretRevokesTicketsAndOutlastsARestart(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	old := a.node.Ticket()
	b := startPeer(t, "b", old)
	a.want("POST /v1/secret", "", 200, `{"unreachable":[]}`)

	check(t, b.node.Close())
	if rotation, err := a.client.RotateSecret(t.Context()); err != nil || len(rotation.Unreachable) != 1 || rotation.Unreachable[0] != "b" {
		t.Errorf("with b down, the change gave %+v, %v", rotation, err)
	}
	// Alone, b has only its store to go by.
	check(t, a.node.Close())
	again, err := node.Start(t.Context(), node.Config{Dir: b.dir, Join: old})
	check(t, err)
	defer func() { check(t, again.Close()) }()
	if _, err := node.Start(t.Context(), node.Config{Dir: t.TempDir(), Join: withPeersOf(t, old, again.Ticket())}); !errors.Is(err, fault.Unauthorized) {
		t.Errorf("a join with the old secret gave %v", err)
	}
	startPeer(t, "c", again.Ticket())
}

// withPeersOf returns a ticket that names the members in another.
func withPeersOf(t *testing.T, text, other string) string {
	t.Helper()
	ticket, err := transport.ParseTicket(text)
	check(t, err)
	donor, err := transport.ParseTicket(other)
	check(t, err)
	ticket.Peers = donor.Peers
	return ticket.Encode()
}
