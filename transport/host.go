package transport

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/fpnode/fpnode/internal/openfiles"
)

// ListenError is the error of a Start that could not bind one of Config.Listen.
// No member has heard of that start.
type ListenError struct {
	Addr ma.Multiaddr
	Err  error
}

func (e *ListenError) Error() string { return fmt.Sprintf("listen on %s: %v", e.Addr, e.Err) }
func (e *ListenError) Unwrap() error { return e.Err }

// newHost returns a host that listens on every one of the addresses.
func newHost(config *Config, ranker *dialRanker) (host.Host, error) {
	listen, advertise, dial := config.Listen, config.Advertise, config.Timing.beyondDial()
	resources, err := newResourceManager()
	if err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	h, err := libp2p.New(
		libp2p.Identity(config.Key),
		libp2p.NoListenAddrs,
		libp2p.AddrsFactory(func(bound []ma.Multiaddr) []ma.Multiaddr {
			if len(advertise) > 0 {
				return slices.Clone(advertise)
			}
			return bound
		}),
		// With reuseport, a second peer could bind our port without an error.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), tcp.WithConnectionTimeout(dial)),
		libp2p.Transport(newQUIC),
		libp2p.Security(noise.ID, noise.New),
		libp2p.SwarmOpts(swarm.WithDialRanker(ranker.rank), swarm.WithDialTimeout(dial), swarm.WithDialTimeoutLocal(dial)),
		libp2p.ResourceManager(resources),
		// The connTracker knows which connections are in use; libp2p's trimming does not.
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		// Redialling dead members would look like a network without UDP or IPv6.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		// Outsiders must have no say in the addresses we advertise.
		libp2p.DisableIdentifyAddressDiscovery(),
		libp2p.DisableRelay(), // ours is behind the hello
		libp2p.Ping(false),
		libp2p.DisableMetrics(),
		libp2p.UserAgent("fpnode"),
	)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start libp2p: %w", err), resources.Close())
	}
	if len(listen) == 0 {
		listen = []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/0"), ma.StringCast("/ip4/127.0.0.1/udp/0/quic-v1")}
	}
	// One at a time, because Listen is content if any one of its addresses binds.
	for _, addr := range listen {
		if err := listenOn(h, addr); err != nil {
			return nil, errors.Join(&ListenError{Addr: addr, Err: err}, h.Close())
		}
	}
	return h, nil
}

func listenOn(h host.Host, addr ma.Multiaddr) error {
	if s, ok := h.Network().(*swarm.Swarm); ok {
		return s.AddListenAddr(addr) // keeps the cause, which Listen flattens to text
	}
	return h.Network().Listen(addr)
}

// newResourceManager replaces libp2p's limits, which vary with the machine's
// memory and allow only eight connections from one address.
func newResourceManager() (network.ResourceManager, error) {
	sockets := rcmgr.LimitVal(openfiles.Share(maxConns))
	limits := rcmgr.PartialLimitConfig{
		System:    rcmgr.ResourceLimits{Conns: maxConns, FD: sockets, Streams: maxStreams, Memory: maxWindowBytes},
		Transient: rcmgr.ResourceLimits{ConnsInbound: min(maxPendingConns, sockets/2), StreamsInbound: maxPendingStreams},
		PeerDefault: rcmgr.ResourceLimits{
			Conns:           maxConnsPerPeer,
			StreamsInbound:  maxStreamsPerPeer,
			StreamsOutbound: maxStreamsPerPeer,
			Memory:          maxWindowBytesPerPeer,
		},
	}
	return rcmgr.NewResourceManager(
		rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxConns}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: maxConns}},
		),
		rcmgr.WithConnRateLimiters(&rate.Limiter{}),
		rcmgr.WithMetricsDisabled(),
	)
}

func isTCP(addr ma.Multiaddr) bool {
	return len(addr) == 2 && addr[1].Code() == ma.P_TCP
}

// CheckAdvertised reports whether other members could dial each of addrs.
func CheckAdvertised(addrs []ma.Multiaddr) error {
	if len(addrs) > maxAddrs {
		return fmt.Errorf("%d addresses to advertise are more than the limit of %d", len(addrs), maxAddrs)
	}
	for _, addr := range addrs {
		if err := checkDialable(addr); err != nil {
			return fmt.Errorf("cannot advertise %.300q: %w", addr, err)
		}
	}
	return nil
}

func checkDialable(addr ma.Multiaddr) error {
	hosts := []int{ma.P_IP4, ma.P_IP6, ma.P_DNS, ma.P_DNS4, ma.P_DNS6}
	overQUIC := len(addr) == 3 && addr[1].Code() == ma.P_UDP && addr[2].Code() == ma.P_QUIC_V1
	switch {
	case !validAddr(addr) || !isTCP(addr) && !overQUIC || !slices.Contains(hosts, addr[0].Code()):
		return errors.New("use an IP address or a DNS name, then /tcp/PORT or /udp/PORT/quic-v1")
	case manet.IsIPUnspecified(addr) || manet.IsIP6LinkLocal(addr) || addr[1].Value() == "0":
		return errors.New("name the address and the port that other peers should dial")
	}
	return nil
}

// advertisedAddrs returns where others can dial us, with an unspecified IP
// replaced by those of the interfaces. The most useful come first, because
// a record keeps only so many.
func (t *Transport) advertisedAddrs() []ma.Multiaddr {
	addrs := slices.Clone(t.host.Addrs())
	// libp2p looks at the interfaces only once a minute.
	if bound := t.ListenAddrs(); t.advertisesBound && slices.ContainsFunc(bound, manet.IsIPUnspecified) {
		if current, err := manet.ResolveUnspecifiedAddresses(bound, nil); err == nil {
			addrs = ma.Unique(current)
		}
	}
	addrs = slices.DeleteFunc(addrs, func(addr ma.Multiaddr) bool {
		return !validAddr(addr) || manet.IsIP6LinkLocal(addr)
	})
	rank := func(addr ma.Multiaddr) (rank int) {
		if manet.IsIPLoopback(addr) {
			rank += 2
		}
		if !isTCP(addr) {
			rank++
		}
		return rank
	}
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int { return cmp.Or(rank(a)-rank(b), a.Compare(b)) })
	return addrs[:min(len(addrs), maxAddrs)]
}

// ListenAddrs returns the bound addresses, with their real ports and with an
// unspecified IP kept, to be given as Config.Listen at a restart.
func (t *Transport) ListenAddrs() []ma.Multiaddr {
	addrs := t.host.Network().ListenAddresses()
	slices.SortFunc(addrs, ma.Multiaddr.Compare)
	return addrs
}
