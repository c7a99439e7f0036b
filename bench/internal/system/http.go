package system

import (
	"context"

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
	caller, err := g.Start("caller")
	if err != nil {
		return nil, err
	}
	return httpRig{cluster, caller}, dialHTTP.Do(caller, endpoint)
}

type httpRig struct {
	*Cluster
	caller *party.Process
}

func (r httpRig) Drive(plan load.Plan) (load.Result, error) { return driveHTTP.On(r.caller, plan) }

type httpCaller struct {
	client *httpapi.Client
	window []chan error
}

var (
	serveHTTP = party.Define((*peer).serveHTTP)
	dialHTTP  = party.Define((*httpCaller).dial)
	driveHTTP = party.Define((*httpCaller).drive)
)

func (p *peer) serveHTTP(party.None) (httpapi.Endpoint, error) {
	server, err := httpapi.Listen(p.dir, loopback+":0")
	if err != nil {
		return httpapi.Endpoint{}, err
	}
	return server.Endpoint(), server.Serve(p.node)
}

func (c *httpCaller) dial(endpoint httpapi.Endpoint) (_ party.None, err error) {
	c.client, err = httpapi.NewClient(endpoint)
	return party.None{}, err
}

func (c *httpCaller) drive(plan load.Plan) (load.Result, error) {
	c.window = make([]chan error, plan.InFlight)
	for slot := range c.window {
		c.window[slot] = make(chan error, 1)
	}
	return load.Drive(c, plan, load.Each)
}

func (c *httpCaller) Send(slot int, body []byte, _ bool) error {
	go func() {
		_, err := c.client.Call(context.Background(), agentName(0), httpapi.Message{Body: body})
		c.window[slot] <- err
	}()
	return nil
}

func (c *httpCaller) Await(slot int) error { return <-c.window[slot] }
