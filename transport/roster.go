package transport

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// roster is an immutable set of member records, with the cluster's secrets. They
// travel together so that no member has a secret before it knows who was forgotten
// until then. The zero value is empty.
type roster struct {
	byID    map[peer.ID]Member
	members []Member      // sorted by ID
	ring    []peer.ID     // those that have not left, sorted
	secrets []DatedSecret // newest first
	digest  uint64
}

// has reports whether id is a member that has not left.
func (r *roster) has(id peer.ID) bool {
	m, ok := r.byID[id]
	return ok && !m.Left
}

// named returns the member that holds name.
func (r *roster) named(name string) (Member, bool) {
	for _, m := range r.members {
		if m.Name == name && !m.Left {
			return m, true
		}
	}
	return Member{}, false
}

// news returns the changes that self should make on hearing records. Only self
// speaks for self: a record of it that it does not remember, as after its store
// was rolled back, is answered with the present one under a higher version.
func (r *roster) news(self peer.ID, records []Member) []Member {
	var changes []Member
	for _, heard := range records {
		held, known := r.byID[heard.ID]
		switch {
		case !known:
			if len(r.members) < maxMembers {
				changes = append(changes, heard)
			}
		case heard.ID == self && !heard.Left && !held.Left:
			if heard.Version >= held.Version && !heard.equal(held) {
				held.Version = heard.Version + 1
				changes = append(changes, held)
			}
		case heard.supersedes(held):
			changes = append(changes, heard)
		}
	}
	return changes
}

// with returns the roster after changes. Where members share a name, all but
// the senior one leave; every peer that sees the clash decides the same.
func (r *roster) with(changes []Member) *roster {
	next := &roster{byID: make(map[peer.ID]Member, len(r.byID)+1), secrets: r.secrets}
	maps.Copy(next.byID, r.byID)
	for _, m := range changes {
		if held, known := next.byID[m.ID]; known && m.supersedes(held) || !known && len(next.byID) < maxMembers {
			next.byID[m.ID] = m
		}
	}

	holders := make(map[string]Member, len(next.byID))
	for _, m := range next.byID {
		if holder, taken := holders[m.Name]; !m.Left && (!taken || m.seniorTo(holder)) {
			holders[m.Name] = m
		}
	}

	hash := sha256.New()
	for _, id := range slices.Sorted(maps.Keys(next.byID)) {
		m := next.byID[id]
		m.Left = holders[m.Name].ID != id
		next.byID[id] = m
		next.members = append(next.members, m)
		if !m.Left {
			next.ring = append(next.ring, id)
		}
		hash.Write(m.encode())
	}
	for _, s := range next.secrets {
		hash.Write(binary.BigEndian.AppendUint64(s.Secret[:], uint64(s.Made)))
	}
	next.digest = binary.BigEndian.Uint64(hash.Sum(nil))
	return next
}

// withSecrets returns the roster after hearing of secrets: r itself if none is news.
func (r *roster) withSecrets(heard []DatedSecret) *roster {
	merged := mergeSecrets(r.secrets, heard)
	if slices.Equal(merged, r.secrets) {
		return r
	}
	return (&roster{byID: r.byID, secrets: merged}).with(nil)
}

// expulsion returns why id can no longer be a member, or nil if it can.
func (r *roster) expulsion(id peer.ID) error {
	m := r.byID[id]
	if !m.Left {
		return nil
	}
	if m.LeftBy == id {
		return fmt.Errorf("%w: it left", ErrLeft)
	}
	if by, known := r.byID[m.LeftBy]; known {
		return fmt.Errorf("%w: it was forgotten by peer %q", ErrLeft, by.Name)
	}
	if m.LeftBy != "" {
		return fmt.Errorf("%w: it was forgotten by peer %s", ErrLeft, m.LeftBy)
	}
	if holder, taken := r.named(m.Name); taken {
		return fmt.Errorf("%w: %w: %q belongs to %s", ErrLeft, ErrNameTaken, m.Name, holder.ID)
	}
	return ErrLeft
}

// list returns the members as a copy that the caller may keep and change.
func (r *roster) list() []Member {
	all := make([]Member, len(r.members))
	for i, m := range r.members {
		all[i] = m.clone()
	}
	return all
}
