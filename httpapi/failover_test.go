package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// cast is mock peers, each of which behaves in one way. It notes which of them get a request.
type cast struct {
	mu    sync.Mutex
	asked []string
}

func (c *cast) client(t *testing.T, roles ...string) *Client {
	var endpoints []Endpoint
	for _, role := range roles {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { c.act(role, w, r) }))
		t.Cleanup(server.Close)
		endpoints = append(endpoints, Endpoint{URL: server.URL, Token: "token-" + role})
	}
	client, err := NewClusterClient(endpoints...)
	check(t, err)
	t.Cleanup(client.Close)
	client.Timeout = node.MaxWait
	for i, role := range roles {
		if role == "down" {
			client.peers[i].transport = refusing{}
		}
	}
	return client
}

// refusing stands for a closed port, which another test might open.
type refusing struct{}

func (refusing) RoundTrip(*http.Request) (*http.Response, error) {
	return nil, errors.New("connection refused")
}
func (refusing) CloseIdleConnections() {}

func (c *cast) act(role string, w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	refuse := func(code fault.Code) {
		w.WriteHeader(statuses[code])
		_, _ = w.Write(newProblem(fault.New(code, "says %s", role)).encode())
	}
	probe := r.URL.Path == "/readyz"
	c.mu.Lock()
	if !probe {
		c.asked = append(c.asked, role)
	}
	begun := len(c.asked) > 0
	c.mu.Unlock()
	switch {
	case r.Header.Get("Authorization") != "Bearer token-"+role:
		refuse(fault.Invalid)
	case role == "frozen", role == "freezes" && begun, role == "stalls" && !probe:
		<-r.Context().Done()
	case probe && (role == "unready" || role == "stalls" && begun):
		refuse(fault.Unavailable)
	case probe:
	case role == "dies":
		panic(http.ErrAbortHandler)
	case statuses[fault.Code(role)] != 0:
		refuse(fault.Code(role))
	default:
		w.Header().Set(hopsHeader, "0")
		_, _ = io.WriteString(w, "{}")
	}
}

func TestClientRepeatsOnlyWhatCannotTakeEffectTwice(t *testing.T) {
	t.Parallel()
	requests := map[string]func(context.Context, *Client) error{
		"call":  func(ctx context.Context, c *Client) error { _, err := c.Call(ctx, "x", Message{}); return err },
		"keyed": func(ctx context.Context, c *Client) error { return c.Send(ctx, "x", Message{Key: "k"}) },
		"read": func(ctx context.Context, c *Client) error {
			_, _, err := c.Inbox(ctx, "x", node.InboxQuery{})
			return err
		},
		"trim":  func(ctx context.Context, c *Client) error { return c.Trim(ctx, "x", 1) },
		"stop":  func(ctx context.Context, c *Client) error { return c.Stop(ctx, "x") },
		"drain": func(ctx context.Context, c *Client) error { _, err := c.Drain(ctx, node.DrainOptions{}); return err },
	}
	var all sync.WaitGroup
	for _, c := range []struct {
		request, roles, asked string
		want                  error
	}{
		{"call", "well down", "well", nil},
		{"call", "down well", "well", nil},
		{"call", "frozen well", "well", nil},
		{"call", "unready down well", "well", nil},
		{"call", "down unready", "unready", nil},
		{"call", "unavailable well", "unavailable well", nil},
		{"call", "disk_full well", "disk_full well", nil},
		{"call", "unauthorized well", "unauthorized well", nil},
		{"call", "disk_full down", "disk_full", fault.DiskFull},
		{"call", "down down", "", ErrNoPeer},
		{"call", "overloaded well", "overloaded", fault.Overloaded},
		{"call", "dies well", "dies", fault.OutcomeUnknown},
		{"call", "outcome_unknown well", "outcome_unknown", fault.OutcomeUnknown},
		{"stop", "dies well", "dies", fault.OutcomeUnknown},
		{"keyed", "outcome_unknown well", "outcome_unknown well", nil},
		{"keyed", "freezes well", "freezes well", nil},
		{"keyed", "stalls well", "stalls well", nil},
		{"keyed", "outcome_unknown unknown_agent", "outcome_unknown unknown_agent", fault.OutcomeUnknown},
		{"keyed", "outcome_unknown down", "outcome_unknown", fault.OutcomeUnknown},
		{"read", "freezes well", "freezes well", nil},
		{"trim", "dies well", "dies well", nil},
		{"drain", "well well", "", fault.Invalid},
	} {
		peers := &cast{}
		client := peers.client(t, strings.Fields(c.roles)...)
		all.Go(func() {
			err := requests[c.request](t.Context(), client)
			peers.mu.Lock()
			defer peers.mu.Unlock()
			if asked := strings.Join(peers.asked, " "); !errors.Is(err, c.want) || asked != c.asked {
				t.Errorf("a %s at [%s] went to [%s] and gave %v; want [%s] and %v", c.request, c.roles, asked, err, c.asked, c.want)
			}
		})
	}
	all.Wait()
}

func TestClientStaysWithThePeerThatItMovedTo(t *testing.T) {
	t.Parallel()
	peers := &cast{}
	client := peers.client(t, "disk_full", "well")
	for range 3 {
		check(t, client.Send(t.Context(), "x", Message{}))
	}
	if asked := strings.Join(peers.asked, " "); asked != "disk_full well well well" {
		t.Errorf("the messages went to [%s]", asked)
	}
}

func TestClientWaitsAtAnUnreadyPeerForWhatItCannotRepeat(t *testing.T) {
	t.Parallel()
	peers := &cast{}
	client := peers.client(t, "stalls", "well")
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- client.Send(ctx, "x", Message{}) }()
	for client.choose(ctx) == client.peers[0] {
		time.Sleep(10 * time.Millisecond)
	}
	cancel()
	if err := <-ended; !errors.Is(err, fault.OutcomeUnknown) || !errors.Is(err, context.Canceled) || len(peers.asked) != 1 {
		t.Errorf("the message went to %v, and gave %v", peers.asked, err)
	}
}

func TestClientNeedsPeersThatAreAllValid(t *testing.T) {
	for _, endpoints := range [][]Endpoint{nil, {{URL: "localhost:1"}, {URL: ""}}, make([]Endpoint, maxEndpoints+1)} {
		if _, err := NewClusterClient(endpoints...); !errors.Is(err, fault.Invalid) {
			t.Errorf("%d endpoints gave %v", len(endpoints), err)
		}
	}
}
