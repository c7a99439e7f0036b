package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// ErrNoPeer matches the error of a request that could not connect, and so had no
// effect. That error matches fault.Unavailable too.
var ErrNoPeer = errors.New("no peer answers")

// Client calls a peer's routes. Its methods are those of node.Node, and their
// errors match the same fault codes. It is safe for concurrent use.
type Client struct {
	// Timeout is how long the peer waits for each request; zero means
	// node.DefaultWait. Unlike a context's deadline, it lets the peer say whether
	// the request may have taken effect.
	Timeout time.Duration

	endpoint Endpoint
	// token is the endpoint's, until the client replaces it.
	token atomic.Pointer[string]
	// transport stands without an http.Client, so that no redirect is followed.
	transport roundTripper
}

type roundTripper interface {
	http.RoundTripper
	CloseIdleConnections()
}

// NewClient returns a client for the endpoint, whose URL may be just HOST:PORT:
// that means http on loopback without a CA, and otherwise https. To send the token
// in clear to another machine, write http://. It connects directly, so that no proxy
// sees the token.
func NewClient(endpoint Endpoint) (*Client, error) {
	given := endpoint.URL
	if !strings.Contains(given, "://") {
		endpoint.URL = endpoint.impliedScheme() + "://" + given
	}
	// A link to the dashboard ends in its token, which must not be repeated in an error.
	if address, _, link := strings.Cut(given, "#"); link {
		return nil, fault.New(fault.Invalid, "the API address has a # in it, as a link to the dashboard does; give only %q", address)
	}
	u, err := url.Parse(endpoint.URL)
	if err != nil || u.Host == "" || strings.Contains(given, "?") || (u.Scheme != "http" && u.Scheme != "https") {
		return nil, fault.New(fault.Invalid, "the API address %q is neither HOST:PORT nor an http or https URL", given)
	}
	endpoint.URL, endpoint.Token = strings.TrimRight(endpoint.URL, "/"), strings.TrimSpace(endpoint.Token)
	if strings.ContainsFunc(endpoint.Token, unicode.IsControl) {
		return nil, fault.New(fault.Unauthorized, "the token has a control character in it")
	}
	if endpoint.CA != "" && u.Scheme != "https" {
		return nil, fault.New(fault.Invalid, "a certificate authority is given, and %q does not use TLS; write https", given)
	}
	trust, err := clientTLS(endpoint)
	if err != nil {
		return nil, err
	}
	c := &Client{endpoint: endpoint, transport: &http.Transport{
		DialContext:         endpoint.dial,
		TLSClientConfig:     trust,
		TLSHandshakeTimeout: dialWait,
		MaxIdleConnsPerHost: idleConnections,
		// Shorter than the server's, lest a request meet a closing connection.
		IdleConnTimeout: idleWait / 2,
		// A peer compresses nothing.
		DisableCompression: true,
	}}
	c.token.Store(&endpoint.Token)
	return c, nil
}

// Close drops the client's idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

type request struct {
	method, path string
	// query's empty values are left out.
	query            map[string]string
	key, traceparent string
	body             []byte
	// wait is the time that the request may take on top of the client's Timeout.
	wait time.Duration
	// oneWait is set if the peer waits only once for it, so that the default needs no saying.
	oneWait bool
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

func (c *Client) do(ctx context.Context, r request) (answer, error) {
	timeout := min(cmp.Or(c.Timeout, node.DefaultWait), node.MaxWait) + min(r.wait, node.MaxWait)
	ctx, cancel := context.WithTimeout(ctx, timeout+answerGrace)
	defer cancel()
	response, err := c.open(ctx, r, timeout)
	if err != nil {
		return answer{}, err
	}
	body, err := c.readBody(r, response)
	return answer{response.Header, body}, err
}

// open makes a request, and leaves the body of a success to be read.
func (c *Client) open(ctx context.Context, r request, timeout time.Duration) (*http.Response, error) {
	// net/http may dial again after a first attempt has gone out, so a failed dial
	// alone does not show that nothing was sent.
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	outgoing, err := http.NewRequestWithContext(ctx, r.method, c.endpoint.URL+r.target(timeout), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	outgoing.Header["Authorization"] = []string{"Bearer " + *c.token.Load()}
	if r.key != "" {
		outgoing.Header[keyHeader] = []string{encodeKey(r.key)}
	}
	if r.traceparent != "" {
		outgoing.Header[traceparentHeader] = []string{r.traceparent}
	}
	response, err := c.transport.RoundTrip(outgoing)
	if err != nil {
		return nil, c.broken(r, connected.Load(), err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	body, err := c.readBody(r, response)
	if err != nil {
		return nil, err
	}
	return nil, c.refusal(r, response, body)
}

func (c *Client) readBody(r request, response *http.Response) ([]byte, error) {
	body, err := readAll(io.LimitReader(response.Body, answerBytes), response.ContentLength, answerBytes)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		return nil, c.broken(r, true, err)
	}
	return body, nil
}

// refusal reads the answer of a peer that says no, or of a proxy in front of it.
func (c *Client) refusal(r request, response *http.Response, body []byte) error {
	var p problem
	decoded := json.Unmarshal(body, &p) == nil
	switch status := response.StatusCode; {
	case decoded && statuses[p.Code] != 0:
		return &fault.Error{Code: p.Code, Detail: p.Detail}
	case status >= http.StatusInternalServerError:
		// A proxy does not say whether the request had reached the peer.
		return c.broken(r, true, fmt.Errorf("a proxy says %s", response.Status))
	case status == http.StatusTooManyRequests:
		return fault.New(fault.Overloaded, "a proxy at %s says %s", c.endpoint.URL, response.Status)
	case status == http.StatusRequestEntityTooLarge:
		return fault.New(fault.TooLarge, "a proxy at %s says %s", c.endpoint.URL, response.Status)
	case decoded && p.Code != "":
		// A newer peer may have more codes.
		return &fault.Error{Code: p.Code, Detail: p.Detail}
	case bytes.HasPrefix(body, []byte("Client sent an HTTP request to an HTTPS server")):
		// The words are those of net/http.
		return fault.New(fault.Invalid, "the peer at %s uses TLS; write https", c.endpoint.URL)
	default:
		return fmt.Errorf("%s does not answer as a peer would: %s", c.endpoint.URL, response.Status)
	}
}

// broken classifies the failure of a request that got no answer.
func (c *Client) broken(r request, connected bool, err error) error {
	record, _ := errors.AsType[tls.RecordHeaderError](err)
	switch untrusted, refused := errors.AsType[*tls.CertificateVerificationError](err); {
	case refused:
		return &noAnswer{fault.New(fault.Unauthorized, "the certificate of %s is not trusted, so nothing was sent: %v", c.endpoint.URL, untrusted.Err), err}
	case string(record.RecordHeader[:]) == "HTTP/":
		return fault.New(fault.Invalid, "the peer at %s does not use TLS, so nothing was sent; if the network may read the token, write http://", c.endpoint.URL)
	case !connected:
		return &noAnswer{fault.New(fault.Unavailable, "no peer answers at %s (%v)", c.endpoint.URL, err), errors.Join(ErrNoPeer, err)}
	case r.method == http.MethodGet:
		return &noAnswer{fault.New(fault.Unavailable, "the peer at %s did not answer: %v", c.endpoint.URL, err), err}
	default:
		return &noAnswer{fault.New(fault.OutcomeUnknown, "the peer at %s did not answer, and the request may have taken effect: %v", c.endpoint.URL, err), err}
	}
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
		return value, fmt.Errorf("%s does not answer as a peer would: %w", c.endpoint.URL, err)
	}
	return value, nil
}
