package transport

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// Member is one peer's record in the roster. It round-trips through JSON.
type Member struct {
	ID     peer.ID           `json:"id"`
	Name   string            `json:"name"`
	Addrs  []ma.Multiaddr    `json:"addrs,omitempty"`
	Labels map[string]string `json:"labels,omitempty"`
	// Version is raised by the member itself whenever its record changes.
	Version uint64 `json:"version"`
	// Joined is when the member was admitted, in Unix microseconds. It decides
	// who keeps a name that was granted twice.
	Joined int64 `json:"joined"`
	// Wanted is the name that the member asked for, if that was taken.
	Wanted string `json:"wanted,omitempty"`
	// Founder is set for each of the peers that founded a cluster together.
	Founder bool `json:"founder,omitempty"`
	// Left is final: the ID can never be a member again, and its name is free.
	Left bool `json:"left,omitempty"`
	// LeftBy is the member itself if it chose to leave, or the one that forgot
	// it. It is empty for a member that lost its name to another.
	LeftBy peer.ID `json:"left_by,omitempty"`
}

// CheckName reports whether name can be a peer's: 1 to 63 of a-z 0-9 . _ -
func CheckName(name string) error {
	forbidden := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	}
	if name == "" || len(name) > maxNameLength || strings.ContainsFunc(name, forbidden) {
		return fmt.Errorf("invalid peer name %.80q: use 1 to %d of a-z 0-9 . _ -", name, maxNameLength)
	}
	return nil
}

// CheckLabels says why a peer cannot have these labels, if it cannot.
func CheckLabels(labels map[string]string) error {
	if len(labels) > maxLabels {
		return fmt.Errorf("%d labels are more than the limit of %d", len(labels), maxLabels)
	}
	plain := func(s string, limit int) bool {
		return len(s) <= limit && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
	}
	for key, value := range labels {
		if key == "" || !plain(key, maxLabelKey) || strings.Contains(key, "=") {
			return fmt.Errorf("invalid label key %.80q: use 1 to %d bytes of plain text without =", key, maxLabelKey)
		}
		if !plain(value, maxLabelValue) {
			return fmt.Errorf("invalid value for label %q: use up to %d bytes of plain text", key, maxLabelValue)
		}
	}
	return nil
}

// validAddr also requires that addr prints as plain text and parses back, since
// addresses end up in JSON, logs and errors.
func validAddr(addr ma.Multiaddr) bool {
	if len(addr) == 0 || len(addr.Bytes()) > maxAddrSize {
		return false
	}
	text := addr.String()
	again, err := ma.NewMultiaddr(text)
	return err == nil && again.Equal(addr) && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}

// check reports whether the record is well formed and within its limits.
func (m Member) check() error {
	if _, err := peer.IDFromBytes([]byte(m.ID)); err != nil {
		return fmt.Errorf("member %.80q has no valid ID", m.Name)
	}
	if err := cmp.Or(CheckName(m.Name), CheckLabels(m.Labels)); err != nil {
		return err
	}
	if m.Wanted != "" && CheckName(m.Wanted) != nil {
		return CheckName(m.Wanted)
	}
	if len(m.Addrs) > maxAddrs || slices.ContainsFunc(m.Addrs, func(a ma.Multiaddr) bool { return !validAddr(a) }) {
		return fmt.Errorf("member %q must have at most %d valid addresses of up to %d bytes", m.Name, maxAddrs, maxAddrSize)
	}
	if len(m.encode()) > maxRecordSize {
		return fmt.Errorf("the labels and addresses of member %q are %w: the limit is %d bytes", m.Name, ErrTooLarge, maxRecordSize)
	}
	return nil
}

func checkMembers(members []Member) error {
	if len(members) > maxMembers {
		return fmt.Errorf("%d members are more than the limit of %d", len(members), maxMembers)
	}
	for _, m := range members {
		if err := m.check(); err != nil {
			return err
		}
	}
	return nil
}

// AnswersTo reports whether name is the member's own, or the one that it asked for.
func (m Member) AnswersTo(name string) bool { return name == m.Name || name != "" && name == m.Wanted }

// encode returns the record's canonical form; encoding/json sorts map keys.
func (m Member) encode() []byte {
	text, _ := json.Marshal(m) // fails only on an empty address, which check refuses first
	return text
}

func (m Member) clone() Member {
	m.Addrs, m.Labels = slices.Clone(m.Addrs), maps.Clone(m.Labels)
	return m
}

func (m Member) equal(o Member) bool {
	return m.ID == o.ID && m.Name == o.Name && m.Version == o.Version && m.Joined == o.Joined && m.Left == o.Left &&
		m.LeftBy == o.LeftBy && m.Wanted == o.Wanted && m.Founder == o.Founder &&
		slices.EqualFunc(m.Addrs, o.Addrs, ma.Multiaddr.Equal) && maps.Equal(m.Labels, o.Labels)
}

// supersedes is a total order on the records of one member, which is what makes
// rosters converge. A store that was rolled back can reuse a version, hence the
// last resort.
func (m Member) supersedes(o Member) bool {
	switch {
	case m.Left != o.Left:
		return m.Left
	case m.Version != o.Version:
		return m.Version > o.Version
	default:
		return !m.equal(o) && bytes.Compare(m.encode(), o.encode()) > 0
	}
}

// seniorTo reports whether m keeps a name that o also claims.
func (m Member) seniorTo(o Member) bool {
	return cmp.Or(cmp.Compare(m.Joined, o.Joined), cmp.Compare(m.ID, o.ID)) < 0
}
