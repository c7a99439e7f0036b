package httpapi

import (
	"bytes"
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
)

// remote is one of a client's peers.
type remote struct {
	endpoint Endpoint
	// token is the endpoint's, until the client replaces it.
	token atomic.Pointer[string]
	// transport stands without an http.Client, so that no redirect is followed.
	transport roundTripper
	// unfit is set if it was not ready when last asked.
	unfit atomic.Bool
}

type roundTripper interface {
	http.RoundTripper
	CloseIdleConnections()
}

func newRemote(endpoint Endpoint) (*remote, error) {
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
	p := &remote{endpoint: endpoint, transport: &http.Transport{
		DialContext:         endpoint.dial,
		TLSClientConfig:     trust,
		TLSHandshakeTimeout: dialWait,
		MaxIdleConnsPerHost: idleConnections,
		// Shorter than the server's, lest a request meet a closing connection.
		IdleConnTimeout: idleWait / 2,
		// A peer compresses nothing.
		DisableCompression: true,
	}}
	p.token.Store(&endpoint.Token)
	return p, nil
}

func (p *remote) do(ctx context.Context, r request, timeout time.Duration) (answer, error) {
	response, err := p.open(ctx, r, timeout)
	if err != nil {
		return answer{}, err
	}
	body, err := p.readBody(r, response)
	return answer{response.Header, body}, err
}

// open makes a request, and leaves the body of a success to be read.
func (p *remote) open(ctx context.Context, r request, timeout time.Duration) (*http.Response, error) {
	// net/http may dial again after a first attempt has gone out, so a failed dial
	// alone does not show that nothing was sent.
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	outgoing, err := http.NewRequestWithContext(ctx, r.method, p.endpoint.URL+r.target(timeout), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	if r.upload != nil {
		outgoing.Body, outgoing.GetBody, outgoing.ContentLength = io.NopCloser(r.upload), nil, -1
	}
	outgoing.Header["Authorization"] = []string{"Bearer " + *p.token.Load()}
	if r.key != "" {
		outgoing.Header[keyHeader] = []string{encodeKey(r.key)}
	}
	if r.traceparent != "" {
		outgoing.Header[traceparentHeader] = []string{r.traceparent}
	}
	response, err := p.transport.RoundTrip(outgoing)
	if err != nil {
		return nil, p.broken(r, connected.Load(), err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	body, err := p.readBody(r, response)
	if err != nil {
		return nil, err
	}
	return nil, p.refusal(r, response, body)
}

func (p *remote) readBody(r request, response *http.Response) ([]byte, error) {
	body, err := readAll(io.LimitReader(response.Body, answerBytes), response.ContentLength, answerBytes)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		return nil, p.broken(r, true, err)
	}
	return body, nil
}

// refusal reads the answer of a peer that says no, or of a proxy in front of it.
func (p *remote) refusal(r request, response *http.Response, body []byte) error {
	var said problem
	decoded := json.Unmarshal(body, &said) == nil
	switch status := response.StatusCode; {
	case decoded && statuses[said.Code] != 0:
		return &fault.Error{Code: said.Code, Detail: said.Detail}
	case status >= http.StatusInternalServerError:
		// A proxy does not say whether the request had reached the peer.
		return p.broken(r, true, fmt.Errorf("a proxy says %s", response.Status))
	case status == http.StatusTooManyRequests:
		return fault.New(fault.Overloaded, "a proxy at %s says %s", p.endpoint.URL, response.Status)
	case status == http.StatusRequestEntityTooLarge:
		return fault.New(fault.TooLarge, "a proxy at %s says %s", p.endpoint.URL, response.Status)
	case decoded && said.Code != "":
		// A newer peer may have more codes.
		return &fault.Error{Code: said.Code, Detail: said.Detail}
	case bytes.HasPrefix(body, []byte("Client sent an HTTP request to an HTTPS server")):
		// The words are those of net/http.
		return fault.New(fault.Invalid, "the peer at %s uses TLS; write https", p.endpoint.URL)
	default:
		return fmt.Errorf("%s does not answer as a peer would: %s", p.endpoint.URL, response.Status)
	}
}

// broken classifies the failure of a request that got no answer.
func (p *remote) broken(r request, connected bool, err error) error {
	record, _ := errors.AsType[tls.RecordHeaderError](err)
	switch untrusted, refused := errors.AsType[*tls.CertificateVerificationError](err); {
	case refused:
		return &noAnswer{fault.New(fault.Unauthorized, "the certificate of %s is not trusted, so nothing was sent: %v", p.endpoint.URL, untrusted.Err), err}
	case string(record.RecordHeader[:]) == "HTTP/":
		return fault.New(fault.Invalid, "the peer at %s does not use TLS, so nothing was sent; if the network may read the token, write http://", p.endpoint.URL)
	case !connected:
		return &noAnswer{fault.New(fault.Unavailable, "no peer answers at %s (%v)", p.endpoint.URL, err), errors.Join(ErrNoPeer, err)}
	case r.method == http.MethodGet:
		return &noAnswer{fault.New(fault.Unavailable, "the peer at %s did not answer: %v", p.endpoint.URL, err), err}
	default:
		return &noAnswer{fault.New(fault.OutcomeUnknown, "the peer at %s did not answer, and the request may have taken effect: %v", p.endpoint.URL, err), err}
	}
}
