package system

import (
	"time"

	"github.com/fpnode/fpnode/bench/internal/feature"
	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// Interface is a way to reach a peer.
type Interface string

// The interfaces.
const (
	Go          Interface = "go"
	HTTP        Interface = "http"
	CommandLine Interface = "cli"
)

// Use is one run of a feature.
type Use struct {
	// Feature is an index in feature.All.
	Feature, Size int
	Through       Interface
	// Command is the path of fpnode.
	Command string
}

var (
	prepareUse = party.Define((*peer).prepare)
	timeUse    = party.Define((*peer).use)
	checkUse   = party.Define((*peer).checkUse)

	fpnodeCommand = builtOnce(nil, "..", "./cmd/fpnode")
)

// Prepare starts three peers, and returns the work to time and a check of its outcome.
func (u Use) Prepare(g *party.Group) (_ *Cluster, work func() (load.Result, error), check func() error, err error) {
	c := &Cluster{group: g, layout: Layout{Hosts: len(feature.Run{}.Peers)}}
	if err := c.addHosts(); err != nil {
		return nil, nil, nil, err
	}
	if u.Through == CommandLine {
		if u.Command, err = fpnodeCommand(c.Hosts[0]); err != nil {
			return nil, nil, nil, err
		}
	}
	work = func() (load.Result, error) { return timeUse.On(c.Hosts[0], u) }
	check = func() error { return checkUse.Do(c.Hosts[0], u) }
	return c, work, check, prepareUse.Do(c.Hosts[0], u)
}

func (p *peer) prepare(u Use) (party.None, error) {
	endpoint, err := p.serveHTTP(party.None{})
	if err != nil {
		return party.None{}, err
	}
	own := feature.InGo(p.node)
	p.run = feature.Run{User: own, Own: own, Size: u.Size, Peers: [...]string{HostName(0), HostName(1), HostName(2)}}
	switch u.Through {
	case HTTP:
		if p.run.User, err = feature.OverHTTP(endpoint); err != nil {
			return party.None{}, err
		}
	case CommandLine:
		p.run.User = feature.CommandLine{Path: u.Command, Dir: p.dir}
	}
	if _, err := p.awaitSettled(party.None{}); err != nil {
		return party.None{}, err
	}
	return party.None{}, feature.All[u.Feature].Prepare(p.run.InGo())
}

func (p *peer) use(u Use) (load.Result, error) {
	start := time.Now()
	err := feature.All[u.Feature].Work(p.run)
	return load.Result{Count: uint64(u.Size), Elapsed: time.Since(start)}, err
}

func (p *peer) checkUse(u Use) (party.None, error) {
	return party.None{}, feature.All[u.Feature].Check(p.run.InGo())
}
