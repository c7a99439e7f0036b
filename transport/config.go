package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

// Config describes one peer. With Members it restarts. Otherwise, with Join it joins a
// cluster, with Candidacy it joins or founds one through Seeds, and with neither it founds Cluster.
type Config struct {
	// Key is the peer's identity.
	Key crypto.PrivKey
	// Host is the program's own libp2p host, if it has one. Key and Listen are
	// then unused, and Close leaves the host running.
	Host host.Host
	// Listen holds addresses that must all bind. Empty means free TCP and QUIC
	// ports on 127.0.0.1.
	Listen []ma.Multiaddr
	// Advertise holds the addresses to give other members in place of the bound
	// ones. It must pass CheckAdvertised, and be empty with a Host.
	Advertise []ma.Multiaddr

	// Name is unique in the cluster and never changes. At a restart, empty
	// means the stored name.
	Name string
	// Labels replace the stored ones.
	Labels map[string]string

	// Cluster and Members are what Handler.Members was last given.
	Cluster Cluster
	Members []Member
	// Join is for the first start. Cluster then comes from the ticket and from
	// the member that admits us. At a restart it need only be of the same cluster,
	// and may have been revoked; its members are then called like seeds.
	Join *Ticket
	// Seeds are where other peers may be found, and must pass CheckSeeds. A member
	// calls them while another is missing.
	Seeds []ma.Multiaddr
	// Candidacy is for a first start without Join.
	Candidacy *Candidacy
	// Waiting, if set, is told what a first start waits for, whenever that changes.
	Waiting func(reason string)

	// Timing is LAN() if zero.
	Timing  Timing
	Handler Handler

	// meshLimit replaces fullMeshLimit, so that tests can have a large cluster.
	meshLimit int
	// resolve replaces DNS in tests.
	resolve resolver
}

type resolver func(context.Context, ma.Multiaddr) ([]ma.Multiaddr, error)

// Handler receives what the cluster sends. Its methods are called from many
// goroutines. Only Members is called until Start is certain to succeed. Close
// waits for calls under way, so a method must not call Close, and must not
// block for ever once its owner has.
type Handler interface {
	// Frames delivers all frames of one read batch. The handler keeps the
	// buffers, which share one allocation. It may block, which pushes back on
	// that stream only.
	Frames(from peer.ID, frames [][]byte)

	// Link reports, in order for each peer, that a new session began in either
	// direction, so that earlier frames may have been lost (up), or that the
	// peer is suspect or has left (down). Up may follow up.
	Link(id peer.ID, up bool)

	// Members receives the whole roster, sorted by ID, at the start and after
	// each change to it or to the secret; it includes this peer and those that left.
	// Calls are serialised, and the handler stores both durably before it returns.
	// Only then is a newcomer told that it has joined, and are its frames
	// delivered. On an error the change is not adopted, and is offered again.
	Members(cluster Cluster, all []Member) error

	// Announcement delivers what another member gave to Announce. The handler
	// keeps the buffer.
	Announcement(from peer.ID, data []byte)

	// Request answers another member's Request. The context ends when that
	// member gives up. Only the text of an error travels back.
	Request(ctx context.Context, from peer.ID, request []byte) ([]byte, error)

	// Expelled reports, at most once, that this peer can no longer be a member.
	// The transport has stopped talking, and only needs Close.
	Expelled(reason error)
}

// Frame is a message that is encoded when its link is ready to write it. It
// must not change once it has been given to Send.
type Frame interface {
	// Size estimates the encoded size, for queue limits and the choice of lane.
	Size() int
	// AppendTo appends the encoding to buf.
	AppendTo(buf []byte) []byte
}

func (c *Config) restarting() bool { return len(c.Members) > 0 }

func (c *Config) joining() bool { return c.Join != nil && !c.restarting() }

func (c *Config) campaigning() bool { return c.Candidacy != nil && c.Join == nil && !c.restarting() }

// complete fills in the defaults and checks the result.
func (c *Config) complete() error {
	c.Timing = cmp.Or(c.Timing, LAN())
	c.meshLimit = cmp.Or(c.meshLimit, fullMeshLimit)
	if c.resolve == nil {
		c.resolve = madns.Resolve
	}
	if c.Waiting == nil {
		c.Waiting = func(string) {}
	}
	switch {
	case c.Handler == nil:
		return errors.New("config has no handler")
	case c.Key == nil && c.Host == nil:
		return errors.New("config has neither a key nor a host")
	case c.Host != nil && len(c.Advertise) > 0:
		return errors.New("config has addresses to advertise, but a host advertises its own")
	case c.joining() && len(c.Join.Peers) == 0:
		return fmt.Errorf("%w: it names no member", ErrBadTicket)
	case c.joining():
		c.Cluster = Cluster{Key: c.Join.ClusterKey}
	case c.campaigning():
		c.Cluster = Cluster{}
		if err := c.Candidacy.check(c.Seeds); err != nil {
			return err
		}
	case c.Join != nil && c.Join.ClusterKey != c.Cluster.Key:
		return fmt.Errorf("this peer is a member already: %w", ErrWrongSecret)
	default:
		if err := c.Cluster.check(); err != nil {
			return err
		}
	}
	if c.Name != "" || !c.restarting() {
		if err := CheckName(c.Name); err != nil {
			return err
		}
	}
	return cmp.Or(CheckLabels(c.Labels), CheckAdvertised(c.Advertise), CheckSeeds(c.Seeds), c.Timing.check())
}
