package node

import (
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey/voter"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/transport"
)

// Config describes a peer. Only Dir is required. At a restart, a field left empty
// keeps its last value, but for Kinds, Recovery, Resources, Host and Waiting, which cannot be stored.
type Config struct {
	// Dir is the peer's folder, which is created if need be.
	Dir string
	// Name is unique in the cluster and never changes. It has 1 to 63 of
	// a-z 0-9 . _ - and is made up if empty.
	Name string
	// Join is a ticket from a member. With neither that nor Seeds, a first start founds a
	// cluster, unless the folder has tried to join one or has lost its store. At a restart,
	// a fresh ticket leads back to members that have moved.
	Join string
	// Seeds holds multiaddrs of the cluster's peers, without peer IDs. A DNS name may stand
	// for many, and one may be this peer. A first start joins the cluster that any of them has,
	// and a member finds others through them. An empty slice that is not nil clears them.
	Seeds []string
	// Secret admits a first start with Seeds. It is random text of at least 32 characters,
	// the same for all peers, or else a ticket. A member ignores it.
	Secret string
	// SecretFile names a file that holds the secret, and takes the place of Secret. A
	// member does not open it.
	SecretFile string
	// Expect lets a first start with Seeds found a cluster, if this peer and its seeds are
	// exactly so many, all answer, and none has a cluster. The most is 64. With 0 it only joins.
	Expect int
	// Waiting, if set, is told what a first start waits for, whenever that changes.
	Waiting func(reason string)
	// Listen holds the multiaddrs on which other peers reach this one. The default
	// is a free TCP and a free QUIC port on loopback.
	Listen []string
	// Advertise holds the multiaddrs to give other peers in place of the bound
	// ones, such as /dns4/host/tcp/4001. An empty slice that is not nil clears them.
	Advertise []string
	// Timing is LAN by default.
	Timing Timing
	// Redundancy is the cluster's N, fixed by its founder: an agent stays reachable
	// after N-1 other peers fail. The default is 3, and the most is 16.
	Redundancy int
	// Route is for messages that name none. The default is Failover.
	Route Route
	// Inform is InformLazy by default.
	Inform Inform
	// Labels describe the peer to others. An empty map that is not nil clears them.
	Labels map[string]string
	// StepTimeout is how long a handler may take over one message before the step
	// fails. The default is 10 seconds, and the range is 10 ms to an hour.
	StepTimeout time.Duration
	// RetryFor is how long a handler that fails is tried again, if nobody waits for its
	// message. The default is 10 minutes, and the range is 1 ms to 24 hours.
	RetryFor time.Duration
	// AcceptLoss starts a peer whose store has lost writes. It then counts as an older
	// copy, and catches up with the other peers before it serves. It does nothing to a
	// store that is whole, and is not remembered.
	AcceptLoss bool
	// Wasm is WasmOn by default.
	Wasm Wasm
	// Kinds is the code that this peer can run, beside the built-in echo, counter,
	// mailbox, courier and home.
	Kinds agentrt.Kinds
	// Recovery has, by the name of a kind, what a guarded or quorum agent does first
	// after this peer has taken it over. A kind without one simply carries on.
	Recovery agentrt.Kinds
	// Resources is what agents that visit this peer can reach through Step.Use, beside
	// agentrt.Store.
	Resources map[string]agentrt.Resource
	// Host is the program's own libp2p host, to use in place of Listen. It must
	// have the same identity at every start. Close leaves it running.
	Host host.Host

	// bounds lets a test reach a limit with little work. Zero is the standard ones.
	bounds limit.Bounds
}

const (
	defaultRedundancy  = 3
	defaultStepTimeout = 10 * time.Second
	defaultRetryFor    = 10 * time.Minute
)

// Route is how each peer on a message's way chooses among its pointers.
type Route = router.Mode

// The routes.
const (
	// Failover takes the newest pointer whose peer is alive.
	Failover = router.Failover
	// Simple takes the newest pointer, and waits if its peer is down.
	Simple = router.Simple
	// Flood takes every pointer.
	Flood = router.Flood
)

// Inform is when a host tells other peers of a shorter route to its agents.
type Inform string

// The ways to inform.
const (
	// InformLazy tells a sender whose message was forwarded.
	InformLazy Inform = "lazy"
	// InformEager also announces each move to every peer.
	InformEager Inform = "eager"
	// InformOff tells only those that the directory needs.
	InformOff Inform = "off"
)

// Timing trades how soon a failure is noticed against how much delay the network
// may have. Peers of one cluster may differ in it.
type Timing string

// The timings.
const (
	// LAN suspects a silent peer within 3 seconds, and suits round trips of up to about 100 ms.
	LAN Timing = "lan"
	// WAN rides out long round trips and bursts of loss, and takes up to 12 seconds.
	WAN Timing = "wan"
)

func (t Timing) forTransport() transport.Timing {
	if t == WAN {
		return transport.WAN()
	}
	return transport.LAN()
}

func (t Timing) forSite() engine.Timing {
	if t == WAN {
		return engine.WAN()
	}
	return engine.LAN()
}

// check finds what is wrong with a config, as far as it can without the folder.
func (c *Config) check() error {
	switch {
	case c.Dir == "":
		return fault.New(fault.Invalid, "a peer needs a folder: set Config.Dir")
	case c.Redundancy < 0 || c.Redundancy > limit.Redundancy:
		return fault.New(fault.Invalid, "the redundancy is from 1 to %d, not %d", limit.Redundancy, c.Redundancy)
	case c.Expect < 0 || c.Expect > transport.MaxFounders:
		return fault.New(fault.Invalid, "from 1 to %d peers can be expected to found a cluster, not %d", transport.MaxFounders, c.Expect)
	case c.Inform != "" && c.Inform != InformLazy && c.Inform != InformEager && c.Inform != InformOff:
		return fault.New(fault.Invalid, "there is no inform mode %.64q; use lazy, eager or off", c.Inform)
	case c.Timing != "" && c.Timing != LAN && c.Timing != WAN:
		return fault.New(fault.Invalid, "there is no timing %.64q; use lan or wan", c.Timing)
	case c.Wasm != "" && c.Wasm != WasmOn && c.Wasm != WasmOff:
		return fault.New(fault.Invalid, "WebAssembly is on or off, not %.64q", c.Wasm)
	case c.StepTimeout != 0 && (c.StepTimeout < minStepTimeout || c.StepTimeout > maxStepTimeout):
		return fault.New(fault.Invalid, "the step timeout is from %v to %v, not %v", minStepTimeout, maxStepTimeout, c.StepTimeout)
	case c.RetryFor != 0 && (c.RetryFor < minRetryFor || c.RetryFor > maxRetryFor):
		return fault.New(fault.Invalid, "the time for retries is from %v to %v, not %v", minRetryFor, maxRetryFor, c.RetryFor)
	case c.Host != nil && len(c.Advertise) > 0:
		return fault.New(fault.Invalid, "a Host advertises addresses of its own: leave Config.Advertise empty")
	case c.Host != nil && len(c.Listen) > 0:
		return fault.New(fault.Invalid, "a Host has listeners of its own: leave Config.Listen empty")
	case c.Route != "" && c.Route.Check() != nil:
		return c.Route.Check()
	}
	if err := checkResources(c.Resources); err != nil {
		return err
	}
	if c.Name != "" {
		if err := transport.CheckName(c.Name); err != nil {
			return fault.New(fault.Invalid, "%v", err)
		}
	}
	if err := transport.CheckLabels(c.Labels); err != nil {
		return fault.New(fault.Invalid, "%v", err)
	}
	if _, err := parseAdvertised(c.Advertise); err != nil {
		return err
	}
	if _, err := parseSeeds(c.Seeds); err != nil {
		return err
	}
	_, err := parseAddrs(c.Listen)
	return err
}

// allKinds is the built-in kinds and the program's own. It also checks Recovery.
func (c *Config) allKinds() (agentrt.Kinds, error) {
	all := kinds.Builtin()
	all[voter.KeeperKind] = voter.Keeper
	for name, kind := range c.Kinds {
		switch {
		case all[name] != nil:
			return nil, fault.New(fault.Invalid, "the kind %q is built in; give yours another name", name)
		case name == "" || len(name) > limit.NameBytes:
			return nil, fault.New(fault.Invalid, "a kind's name has 1 to %d bytes, not %d", limit.NameBytes, len(name))
		case strings.HasPrefix(name, code.ModulePrefix):
			return nil, fault.New(fault.Invalid, "a kind that begins with %q is a module; give %q another name", code.ModulePrefix, name)
		case kind == nil:
			return nil, fault.New(fault.Invalid, "the kind %q has no handler", name)
		}
		all[name] = kind
	}
	for name, action := range c.Recovery {
		switch {
		case all[name] == nil:
			return nil, fault.New(fault.Invalid, "Config.Recovery has an action for %.64q, which is not a kind; add it to Config.Kinds", name)
		case action == nil:
			return nil, fault.New(fault.Invalid, "the recovery action of the kind %q is nil", name)
		}
	}
	return all, nil
}

// ticket is nil if there is none.
func (c *Config) ticket() (*transport.Ticket, error) {
	if c.Join == "" {
		return nil, nil
	}
	ticket, err := transport.ParseTicket(c.Join)
	if err != nil {
		return nil, startFailure(err)
	}
	return &ticket, nil
}

func parseAddrs(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		var err error
		if addrs[i], err = multiaddr.NewMultiaddr(text); err != nil {
			return nil, fault.New(fault.Invalid, "cannot listen on %q: it is not a multiaddr such as /ip4/0.0.0.0/tcp/7701", text)
		}
	}
	return addrs, nil
}

func parseAdvertised(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		var err error
		if addrs[i], err = multiaddr.NewMultiaddr(text); err != nil {
			return nil, fault.New(fault.Invalid, "cannot advertise %.300q: it is not a multiaddr such as /dns4/example.org/tcp/7701", text)
		}
	}
	if err := transport.CheckAdvertised(addrs); err != nil {
		return nil, fault.New(fault.Invalid, "%v", err)
	}
	return addrs, nil
}

func formatAddrs(addrs []multiaddr.Multiaddr) []string {
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String()
	}
	return texts
}
