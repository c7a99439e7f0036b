// Package membership translates between the transport's members and the sites by which
// the protocol knows them.
package membership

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

// SiteOf is the short name by which the protocol knows a peer. It is part of the
// wire and disk formats.
func SiteOf(id peer.ID) addmemory.Site {
	digest := sha256.Sum256([]byte(id))
	return addmemory.Site(max(1, binary.BigEndian.Uint64(digest[:])))
}

// SitesOf keeps the order.
func SitesOf(all []transport.Member) []addmemory.Site {
	sites := make([]addmemory.Site, len(all))
	for i, m := range all {
		sites[i] = SiteOf(m.ID)
	}
	return sites
}

// Table is the membership at one time, including those who left. It is immutable.
type Table struct {
	all    []transport.Member
	bySite map[addmemory.Site]*transport.Member
}

// New keeps the slice.
func New(all []transport.Member) (*Table, error) {
	t := &Table{all: all, bySite: make(map[addmemory.Site]*transport.Member, len(all))}
	for i := range all {
		m, site := &all[i], SiteOf(all[i].ID)
		if other := t.bySite[site]; other != nil {
			return nil, fmt.Errorf("the IDs of peers %q and %q hash alike; give the newer one an empty folder", other.Name, m.Name)
		}
		t.bySite[site] = m
	}
	return t, nil
}

// Roster is the table as a site takes it.
func (t *Table) Roster() []members.Member {
	roster := make([]members.Member, len(t.all))
	for i, m := range t.all {
		roster[i] = members.Member{Site: SiteOf(m.ID), Name: m.Name, ID: m.ID.String(), Labels: m.Labels, Left: m.Left}
	}
	return roster
}

// Member is nil for a newcomer whom this peer has yet to hear of.
func (t *Table) Member(site addmemory.Site) *transport.Member { return t.bySite[site] }

// Name falls back on the number for such a newcomer.
func (t *Table) Name(site addmemory.Site) string {
	if m := t.bySite[site]; m != nil {
		return m.Name
	}
	return fmt.Sprintf("#%016x", uint64(site))
}

// Names keeps the order.
func (t *Table) Names(sites []addmemory.Site) (names []string) {
	for _, site := range sites {
		names = append(names, t.Name(site))
	}
	return names
}

// Left reports whether a site was a member, and is no longer.
func (t *Table) Left(site addmemory.Site) bool { return t.bySite[site] != nil && t.bySite[site].Left }

// Departed lists the sites that have left.
func (t *Table) Departed() []addmemory.Site {
	return SitesOf(slices.DeleteFunc(slices.Clone(t.all), func(m transport.Member) bool { return !m.Left }))
}

// Current lists the members that have not left, but for some.
func (t *Table) Current(except ...peer.ID) []transport.Member {
	return slices.DeleteFunc(slices.Clone(t.all), func(m transport.Member) bool { return m.Left || slices.Contains(except, m.ID) })
}

// Find returns the member with a name or an ID, or failing that one that has left.
func (t *Table) Find(nameOrID string) (found transport.Member, _ error) {
	for _, m := range t.all {
		matches := nameOrID == m.Name || nameOrID == m.ID.String()
		if matches && (found.ID == "" || !m.Left) {
			found = m
		}
	}
	if found.ID == "" {
		return found, unknownPeer(nameOrID)
	}
	return found, nil
}

// FindCurrent is Find among those that have not left.
func (t *Table) FindCurrent(nameOrID string) (transport.Member, error) {
	found, err := t.Find(nameOrID)
	if found.Left {
		return found, unknownPeer(nameOrID)
	}
	return found, err
}

func unknownPeer(nameOrID string) error {
	return fault.New(fault.UnknownPeer, "the cluster has no peer %.64q; `fpnode peers` lists them", nameOrID)
}
