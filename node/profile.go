package node

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/transport"
)

// profileKey starts with a capital, which none of the site's keys does.
const profileKey = "Profile"

// profile is what a peer remembers of itself and its cluster. Until it has
// members the peer belongs to no cluster, and only its key, Founder and Plan count.
type profile struct {
	ID peer.ID `json:"id,omitempty"`
	// Key is absent if the identity is that of a program's own host.
	Key []byte `json:"key,omitempty"`

	ClusterKey transport.Secret        `json:"cluster_key,omitzero"`
	Secrets    []transport.DatedSecret `json:"secrets,omitempty"`
	Redundancy int                     `json:"redundancy,omitempty"`
	// Founder is set for a peer that founds, or founded, its cluster alone.
	Founder bool               `json:"founder,omitempty"`
	Members []transport.Member `json:"members,omitempty"`
	// Plan is the founding to which a peer with seeds has agreed, until it is a member.
	Plan *transport.Plan `json:"plan,omitempty"`

	Route  Route  `json:"route,omitempty"`
	Inform Inform `json:"inform,omitempty"`
	Timing Timing `json:"timing,omitempty"`
	// Listen is what was asked for, and Bound the ports that came of it.
	Listen []string `json:"listen,omitempty"`
	Bound  []string `json:"bound,omitempty"`

	Seeds       []string      `json:"seeds,omitempty"`
	Advertise   []string      `json:"advertise,omitempty"`
	StepTimeout time.Duration `json:"step_timeout,omitempty"`
	RetryFor    time.Duration `json:"retry_for,omitempty"`
	Wasm        Wasm          `json:"wasm,omitempty"`
}

func loadProfile(s store.Reader) (profile, error) {
	var p profile
	data, err := s.Get([]byte(profileKey))
	if err != nil || data == nil {
		return p, err
	}
	if err := json.Unmarshal(data, &p); err != nil {
		return p, fmt.Errorf("the peer's profile in the store is damaged: %w", err)
	}
	if p.isMember() && (len(p.Secrets) == 0 || p.self().Name == "") {
		return p, fmt.Errorf("the profile of peer %s in the store is incomplete", p.ID)
	}
	return p, nil
}

func (p *profile) save(s *store.Store, with ...engine.Write) error {
	data, err := json.Marshal(p)
	if err != nil {
		return err
	}
	return s.Commit(append(with, engine.Write{Key: []byte(profileKey), Value: data}))
}

func (p *profile) isMember() bool { return len(p.Members) > 0 }

func (p *profile) self() transport.Member {
	for _, m := range p.Members {
		if m.ID == p.ID {
			return m
		}
	}
	return transport.Member{}
}

// adopt merges a config into the profile, or says why the two cannot agree.
func (p *profile) adopt(c *Config, ticket *transport.Ticket) error {
	if p.isMember() {
		if err := p.checkRestart(c, ticket); err != nil {
			return err
		}
	} else if err := p.begin(c, ticket); err != nil {
		return err
	}
	p.Route = cmp.Or(c.Route, p.Route, Failover)
	p.Inform = cmp.Or(c.Inform, p.Inform, InformLazy)
	p.Timing = cmp.Or(c.Timing, p.Timing, LAN)
	p.StepTimeout = cmp.Or(c.StepTimeout, p.StepTimeout, defaultStepTimeout)
	p.RetryFor = cmp.Or(c.RetryFor, p.RetryFor, defaultRetryFor)
	p.Wasm = cmp.Or(c.Wasm, p.Wasm, WasmOn)
	if c.Seeds != nil {
		p.Seeds = slices.Clone(c.Seeds)
	}
	if c.Advertise != nil {
		p.Advertise = slices.Clone(c.Advertise)
	}
	// Asking for free ports again means the ones that were free the first time.
	if len(c.Listen) > 0 && !slices.Equal(c.Listen, p.Listen) {
		p.Listen, p.Bound = slices.Clone(c.Listen), slices.Clone(c.Listen)
	}
	return nil
}

func (p *profile) checkRestart(c *Config, ticket *transport.Ticket) error {
	name := p.self().Name
	switch {
	case c.Name != "" && !p.self().AnswersTo(c.Name):
		return fault.New(fault.Conflict, "the folder %s belongs to the peer named %q, which cannot be renamed %q; leave the name out, or use another folder", c.Dir, name, c.Name)
	case ticket != nil && ticket.ClusterKey != p.ClusterKey:
		return fault.New(fault.Conflict, "the ticket is for another cluster than that of peer %q in %s; leave the ticket out, or use another folder", name, c.Dir)
	case c.Host != nil && c.Host.ID() != p.ID:
		return fault.New(fault.Conflict, "the folder %s belongs to the libp2p identity %s, and the host is %s", c.Dir, p.ID, c.Host.ID())
	case c.Host == nil && p.Key == nil:
		return fault.New(fault.Conflict, "peer %q in %s has the identity of a program's own libp2p host, and cannot start without it", name, c.Dir)
	}
	return p.checkRedundancy(c)
}

func (p *profile) checkRedundancy(c *Config) error {
	if c.Redundancy != 0 && c.Redundancy != p.Redundancy {
		return fault.New(fault.Conflict, "peer %q is a member of a cluster whose founder fixed the redundancy at %d, not %d; start it again without one",
			p.self().Name, p.Redundancy, c.Redundancy)
	}
	return nil
}

// begin prepares a first start. It keeps the key of one that failed, because a
// member may have admitted that identity.
func (p *profile) begin(c *Config, ticket *transport.Ticket) (err error) {
	if err := c.checkFirstStart(); err != nil {
		return err
	}
	alone := ticket == nil && len(c.Seeds) == 0
	if setOutToJoin := p.ID != "" && !p.Founder; setOutToJoin && alone {
		return fault.New(fault.Conflict, "the peer in %s set out to join a cluster and has not yet done so; start it again with --join or --seed, or use an empty folder to found a new cluster", c.Dir)
	}
	*p = profile{ID: p.ID, Key: p.Key, Founder: alone, Plan: p.Plan}
	if c.Host != nil {
		p.ID, p.Key = c.Host.ID(), nil
	}
	if c.Host != nil || p.Key != nil {
		return nil
	}
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return err
	}
	if p.ID, err = peer.IDFromPrivateKey(key); err != nil {
		return err
	}
	p.Key, err = crypto.MarshalPrivateKey(key)
	return err
}

// transportConfig is complete but for its handler and candidacy.
func (p *profile) transportConfig(c *Config, ticket *transport.Ticket) (config transport.Config, err error) {
	config = transport.Config{Host: c.Host, Name: c.Name, Labels: c.Labels, Members: p.Members, Join: ticket, Waiting: c.Waiting, Timing: p.Timing.forTransport()}
	switch {
	case p.isMember():
		config.Cluster = transport.Cluster{Key: p.ClusterKey, Secrets: p.Secrets, Redundancy: p.Redundancy}
	case p.Founder:
		config.Cluster = transport.NewCluster(cmp.Or(c.Redundancy, defaultRedundancy))
	}
	config.Name = cmp.Or(p.self().Name, c.Name, fmt.Sprintf("peer-%08x", membership.SiteOf(p.ID)>>32))
	if c.Labels == nil {
		config.Labels = p.self().Labels
	}
	if config.Seeds, err = parseSeeds(p.Seeds); err != nil || c.Host != nil {
		return config, err
	}
	if config.Key, err = crypto.UnmarshalPrivateKey(p.Key); err != nil {
		return config, fmt.Errorf("the peer's key in the store is damaged: %w", err)
	}
	if config.Advertise, err = parseAdvertised(p.Advertise); err != nil {
		return config, err
	}
	config.Listen, err = parseAddrs(p.Bound)
	return config, err
}

// freePort sets the port of addr to 0 in listen. It reports false, and changes
// nothing, if the port is 0 already or is that of a named address.
func freePort(listen []multiaddr.Multiaddr, addr multiaddr.Multiaddr, named []multiaddr.Multiaddr) bool {
	i := slices.IndexFunc(listen, addr.Equal)
	at := slices.IndexFunc(addr, func(c multiaddr.Component) bool {
		return c.Code() == multiaddr.P_TCP || c.Code() == multiaddr.P_UDP
	})
	if i < 0 || at < 0 {
		return false
	}
	port := addr[at]
	if port.Value() == "0" || slices.ContainsFunc(slices.Concat(named...), func(c multiaddr.Component) bool { return c.Equal(&port) }) {
		return false
	}
	listen[i] = slices.Concat(addr[:at], multiaddr.StringCast("/"+port.Protocol().Name+"/0"), addr[at+1:])
	return true
}
