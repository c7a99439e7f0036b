package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// ErrNoPeer matches the error of a request that could not connect, and so had no
// effect. That error matches fault.Unavailable too.
var ErrNoPeer = errors.New("no peer answers")

// Client calls the routes of a peer, or of any of several. Its methods are those
// of node.Node, and their errors match the same fault codes. It is
// safe for concurrent use.
type Client struct {
	// Timeout is how long the peer waits for each request; zero means
	// node.DefaultWait. Unlike a context's deadline, it lets the peer say whether
	// the request may have taken effect.
	Timeout time.Duration

	peers  []*remote
	choice choice
}

// NewClient returns a client for the endpoint, whose URL may be just HOST:PORT:
// that means http on loopback without a CA, and otherwise https. To send the token
// in clear to another machine, write http://. It connects directly, so that no proxy
// sees the token.
func NewClient(endpoint Endpoint) (*Client, error) { return NewClusterClient(endpoint) }

// NewClusterClient returns a client for several peers of one cluster, each given as to
// NewClient. It uses one at a time, starting with the first, and moves to one that is ready
// when that refuses connections, is unready or falls silent.
//
// A request that may have reached a peer is repeated at another only if it is a read, a trim,
// an upload or a message with a Key. Messages from Send may be overtaken after a move.
// Stats, Tables, Place, Drain, DrainProgress and RotateToken concern one peer, and are refused.
func NewClusterClient(endpoints ...Endpoint) (*Client, error) {
	if len(endpoints) == 0 || len(endpoints) > maxEndpoints {
		return nil, fault.New(fault.Invalid, "a client takes from 1 to %d peers, not %d", maxEndpoints, len(endpoints))
	}
	c := &Client{}
	for _, endpoint := range endpoints {
		peer, err := newRemote(endpoint)
		if err != nil {
			return nil, err
		}
		c.peers = append(c.peers, peer)
	}
	c.choice.current.Store(c.peers[0])
	return c, nil
}

// Close drops the client's idle connections.
func (c *Client) Close() {
	for _, peer := range c.peers {
		peer.transport.CloseIdleConnections()
	}
}

// peer is the one in use.
func (c *Client) peer() *remote { return c.choice.current.Load() }

type request struct {
	method, path string
	// query's empty values are left out.
	query            map[string]string
	key, traceparent string
	body             []byte
	// upload, if set, is streamed in place of body.
	upload io.Reader
	// wait is the time that the request may take on top of the client's Timeout.
	wait time.Duration
	// oneWait is set if the peer waits only once for it, so that the default needs no saying.
	oneWait bool
	// idempotent is set if it has no key, is no GET, and still does no more when repeated.
	idempotent bool
	// local is set if it concerns the peer that gets it.
	local bool
}

// target is the request's path and query.
func (r *request) target(timeout time.Duration) string {
	query := url.Values{}
	if !r.oneWait || timeout != node.DefaultWait {
		query.Set("timeout", timeout.String())
	}
	for name, value := range r.query {
		if value != "" {
			query.Set(name, value)
		}
	}
	if len(query) == 0 {
		return r.path
	}
	return r.path + "?" + query.Encode()
}

type answer struct {
	header http.Header
	body   []byte
}

func (c *Client) do(ctx context.Context, r request) (a answer, err error) {
	timeout := min(cmp.Or(c.Timeout, node.DefaultWait), node.MaxWait)
	err = c.failOver(ctx, &r, timeout, func(peer *remote, left time.Duration) error {
		left += min(r.wait, node.MaxWait)
		ctx, cancel := context.WithTimeout(ctx, left+answerGrace)
		defer cancel()
		if len(c.peers) > 1 && r.repeatable() {
			inUse := peer == c.peer()
			defer time.AfterFunc(readyPause, func() { c.abandonIfUnfit(ctx, cancel, peer, inUse) }).Stop()
		}
		a, err = peer.do(ctx, r, left)
		return err
	})
	return a, err
}

// open makes a request, and leaves the body of a success to be read.
func (c *Client) open(ctx context.Context, r request, timeout time.Duration) (response *http.Response, err error) {
	err = c.failOver(ctx, &r, timeout, func(peer *remote, left time.Duration) error {
		response, err = peer.open(ctx, r, left) //nolint:bodyclose // The caller closes it.
		return err
	})
	return response, err
}

type noAnswer struct {
	failure *fault.Error
	cause   error
}

func (e *noAnswer) Error() string   { return e.failure.Error() }
func (e *noAnswer) Unwrap() []error { return []error{e.failure, e.cause} }

// fetch makes a request whose answer is JSON.
func fetch[T any](ctx context.Context, c *Client, r request) (T, error) {
	var value T
	a, err := c.do(ctx, r)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(a.body, &value); err != nil {
		return value, fmt.Errorf("%s does not answer as a peer would: %w", c.peer().endpoint.URL, err)
	}
	return value, nil
}
