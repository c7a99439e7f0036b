package system

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/httpapi"
)

// OverHTTP is Setup, with messages from one more process, which is not a peer. It
// posts them to the layout's client.
func (l Layout) OverHTTP(g *party.Group) (Rig, error) {
	cluster, err := l.Start(g)
	if err != nil {
		return nil, err
	}
	endpoint, err := serveHTTP.On(cluster.Client, party.None{})
	if err != nil {
		return nil, err
	}
	return postTo(g, cluster, httpTarget{endpoint, l.Agents})
}

// BareHTTP is a handler of net/http that reads the same requests, and only counts them.
func BareHTTP(to load.Receivers) Setup {
	return func(g *party.Group) (Rig, error) {
		server, err := g.Start("server")
		if err != nil {
			return nil, err
		}
		endpoint, err := serveBare.On(server, party.None{})
		if err != nil {
			return nil, err
		}
		return postTo(g, &remote{receiver: server, handled: bareHandled}, httpTarget{endpoint, to})
	}
}

func postTo(g *party.Group, server Rig, target httpTarget) (Rig, error) {
	caller, err := g.Start("caller")
	if err != nil {
		return nil, err
	}
	return driven{server, caller, driveHTTP}, dialHTTP.Do(caller, target)
}

type httpTarget struct {
	Endpoint httpapi.Endpoint
	To       load.Receivers
}

// httpCaller uses net/http's client and none of fpnode's code, so that it costs the
// same whoever serves.
type httpCaller struct {
	httpTarget
	transport http.Transport
	urls      []string
}

type bareServer struct{ received atomic.Uint64 }

var (
	serveHTTP   = party.Define((*peer).serveHTTP)
	serveBare   = party.Define((*bareServer).serve)
	bareHandled = party.Define((*bareServer).handled)
	dialHTTP    = party.Define((*httpCaller).dial)
	driveHTTP   = party.Define((*httpCaller).drive)
)

func (p *peer) serveHTTP(party.None) (httpapi.Endpoint, error) {
	server, err := httpapi.Listen(p.dir, loopback+":0")
	if err != nil {
		return httpapi.Endpoint{}, err
	}
	return server.Endpoint(), server.Serve(p.node)
}

func (b *bareServer) serve(party.None) (httpapi.Endpoint, error) {
	listener, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		return httpapi.Endpoint{}, err
	}
	go func() { _ = http.Serve(listener, b) }() // The caller reports a server that has gone.
	return httpapi.Endpoint{URL: "http://" + listener.Addr().String(), Token: "unchecked"}, nil
}

func (b *bareServer) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	if _, err := io.Copy(io.Discard, r.Body); err == nil {
		b.received.Add(1)
	}
}

func (b *bareServer) handled(party.None) (uint64, error) { return b.received.Load(), nil }

func (c *httpCaller) dial(target httpTarget) (party.None, error) {
	c.httpTarget = target
	c.transport.MaxIdleConnsPerHost, c.transport.DisableCompression = load.MostInFlight, true
	for _, name := range c.To.Names() {
		c.urls = append(c.urls, c.Endpoint.URL+"/v1/agents/"+url.PathEscape(name)+"/messages")
	}
	return party.None{}, nil
}

func (c *httpCaller) drive(plan load.Plan) (load.Result, error) {
	header := http.Header{"Authorization": {"Bearer " + c.Endpoint.Token}}
	return load.Callers(plan, c.To, func(message load.Message) error {
		request, err := http.NewRequest(http.MethodPost, c.urls[message.To], bytes.NewReader(message.Body))
		if err != nil {
			return err
		}
		request.Header = header
		response, err := c.transport.RoundTrip(request)
		if err != nil {
			return err
		}
		if response.StatusCode != http.StatusOK {
			problem, _ := io.ReadAll(response.Body) // The status is the error; this only adds to it.
			err = fmt.Errorf("%s: %s", response.Status, problem)
		}
		return errors.Join(err, response.Body.Close())
	})
}
