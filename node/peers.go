package node

import (
	"cmp"
	"maps"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/membership"
)

// Info describes a peer to its own users.
type Info struct {
	Name string `json:"name"`
	// ID is the peer's libp2p identity.
	ID string `json:"id"`
	// Cluster is the ID of its cluster, which each founding draws afresh.
	Cluster string `json:"cluster"`
	// Addrs holds the multiaddrs at which other peers reach it.
	Addrs      []string `json:"addrs"`
	Redundancy int      `json:"redundancy"`
	Version    string   `json:"version"`
}

// Info describes this peer.
func (n *Node) Info() Info {
	self := n.transport.Self()
	return Info{
		Name:       self.Name,
		ID:         self.ID.String(),
		Cluster:    n.transport.Cluster().ID(),
		Addrs:      formatAddrs(self.Addrs),
		Redundancy: n.transport.Cluster().Redundancy,
		Version:    Version(),
	}
}

// Version is the release of fpnode in this program, or "devel".
func Version() string {
	const module = "github.com/fpnode/fpnode"
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(build.Deps, &build.Main) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}

// Ticket is what another peer needs in Config.Join. It holds the cluster's secret.
func (n *Node) Ticket() string { return n.transport.Ticket().Encode() }

// Peer is a member of the cluster, as this one sees it.
type Peer struct {
	Name   string            `json:"name"`
	ID     string            `json:"id"`
	State  PeerState         `json:"state"`
	Labels map[string]string `json:"labels"`
	// Disk is empty unless it is known to be full or stalled.
	Disk DiskState `json:"disk,omitempty"`
}

// PeerState says whether a member can be counted on.
type PeerState string

// The states of a member.
const (
	Alive PeerState = "alive"
	// Suspect is a member that does not answer, is stopping, or whose disk has stalled. It may come back.
	Suspect PeerState = "suspect"
	// Left is final.
	Left PeerState = "left"
)

// Peers lists the members by name and then ID, including this one. The name of
// one that has left may have been taken again.
func (n *Node) Peers() []Peer {
	members := n.transport.Members()
	peers := make([]Peer, len(members))
	for i, m := range members {
		peers[i] = Peer{Name: m.Name, ID: m.ID.String(), State: Suspect, Labels: map[string]string{}}
		maps.Copy(peers[i].Labels, m.Labels)
		if m.Left {
			peers[i].State = Left
		} else if n.alive(m.ID) {
			peers[i].State = Alive
		}
		if disk := diskState(n.diskOf(m.ID)); disk != DiskOK && !m.Left {
			peers[i].Disk = disk
		}
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return peers
}

// alive reports whether a member can be counted on. This one always is.
func (n *Node) alive(id peer.ID) bool {
	if id == n.transport.Self().ID {
		return true
	}
	return n.transport.Alive(id) && !n.diskOf(id).Stalled && !n.parted.has(membership.SiteOf(id))
}

// partedPeers is the site's word on who has said that it is stopping. After a quick restart,
// the link to such a peer seems up before there is a session with its new process.
type partedPeers struct {
	sites atomic.Pointer[[]addmemory.Site]
}

func (p *partedPeers) publish(sites []addmemory.Site) {
	if len(sites) > 0 {
		p.sites.Store(new(sites))
	} else if p.sites.Load() != nil {
		p.sites.Store(nil)
	}
}

func (p *partedPeers) has(site addmemory.Site) bool {
	sites := p.sites.Load()
	return sites != nil && slices.Contains(*sites, site)
}
