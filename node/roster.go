package node

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/transport"
)

// siteOf is the short name by which the protocol knows a peer. It is part of the
// wire and disk formats.
func siteOf(id peer.ID) addmemory.Site {
	digest := sha256.Sum256([]byte(id))
	return addmemory.Site(max(1, binary.BigEndian.Uint64(digest[:])))
}

// roster is the membership at one time, including those who left. It is immutable.
type roster struct {
	members []transport.Member
	bySite  map[addmemory.Site]*transport.Member
}

func newRoster(members []transport.Member) (*roster, error) {
	r := &roster{members: members, bySite: make(map[addmemory.Site]*transport.Member, len(members))}
	for i := range members {
		m, number := &members[i], siteOf(members[i].ID)
		if other := r.bySite[number]; other != nil {
			return nil, fmt.Errorf("the IDs of peers %q and %q hash alike; give the newer one an empty folder", other.Name, m.Name)
		}
		r.bySite[number] = m
	}
	return r, nil
}

func (r *roster) siteMembers() []members.Member {
	all := make([]members.Member, len(r.members))
	for i, m := range r.members {
		all[i] = members.Member{Site: siteOf(m.ID), Name: m.Name, ID: m.ID.String(), Labels: m.Labels, Left: m.Left}
	}
	return all
}

// name falls back on the number for a newcomer whom this peer has yet to hear of.
func (r *roster) name(number addmemory.Site) string {
	if m := r.bySite[number]; m != nil {
		return m.Name
	}
	return fmt.Sprintf("#%016x", uint64(number))
}

func (r *roster) names(numbers []addmemory.Site) (names []string) {
	for _, number := range numbers {
		names = append(names, r.name(number))
	}
	return names
}

func (r *roster) left(number addmemory.Site) bool {
	return r.bySite[number] != nil && r.bySite[number].Left
}

// current lists the members that have not left, or just the one with the given
// name or ID.
func (r *roster) current(only string) ([]transport.Member, error) {
	var members []transport.Member
	for _, m := range r.members {
		if !m.Left && (only == "" || only == m.Name || only == m.ID.String()) {
			members = append(members, m)
		}
	}
	if only != "" && len(members) == 0 {
		return nil, unknownPeer(only)
	}
	return members, nil
}

// find returns the member with a name or an ID, or failing that one that has left.
func (r *roster) find(peer string) (found transport.Member, _ error) {
	for _, m := range r.members {
		if (peer == m.Name || peer == m.ID.String()) && (found.ID == "" || !m.Left) {
			found = m
		}
	}
	if found.ID == "" {
		return found, unknownPeer(peer)
	}
	return found, nil
}

func unknownPeer(peer string) error {
	return fault.New(fault.UnknownPeer, "the cluster has no peer %.64q; `fpnode peers` lists them", peer)
}

// others lists the current members but for this one.
func (n *Node) others() []transport.Member {
	members, _ := n.roster.Load().current("")
	self := n.transport.Self().ID
	return slices.DeleteFunc(members, func(m transport.Member) bool { return m.ID == self })
}
