package agentfile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// State is one moment of an agent.
type State struct {
	// Header lacks the time.
	Header Header
	// Author is the stay that made the latest version of a replica, and otherwise zero.
	Author addmemory.Counter
	// Parts visits those of a class, from a key on and in order, until visit returns false. A key
	// is what follows the class in a store's. A value is valid only during its visit.
	Parts func(class wire.PartClass, from string, visit func(key string, value []byte) bool) error
}

// Store is a peer's, as it was between two commits.
type Store interface {
	// Get returns nil if the key is absent.
	Get(key []byte) ([]byte, error)
	// Scan visits, in order, the records whose keys are not below from.
	Scan(from []byte, visit func(key, value []byte) bool) error
}

// ErrAbsent says that a store does not have the agent, or that it has ended there.
var ErrAbsent = errors.New("the agent is not in the store")

func headerOf(name string, h *wire.Header) Header {
	return Header{Name: name, Kind: h.Kind, Protect: h.Protect, Optimistic: h.Optimistic, MoveTo: h.MoveTo}
}

// InMemory is the state of a memory agent.
func InMemory(name string, v *host.Volatile) *State {
	return &State{Header: headerOf(name, &v.Header), Parts: v.Parts}
}

// Stored is the state of a birth in a store: an agent, its image or a replica.
func Stored(store Store, name string, birth uint64) (*State, error) {
	record, err := readRecord(store, name)
	if err != nil {
		return nil, err
	}
	prefix := wire.PartsPrefix(name, birth)
	s := &State{Parts: func(class wire.PartClass, from string, visit func(string, []byte) bool) error {
		prefix := append(slices.Clip(prefix), byte(class))
		return store.Scan(append(slices.Clip(prefix), from...), func(key, value []byte) bool {
			rest, within := bytes.CutPrefix(key, prefix)
			return within && visit(string(rest), value)
		})
	}}
	if r := record.Replica; r != nil && r.Stay.Counter.Birth == birth {
		s.Author = r.Version.Author
		return s, s.readReplica(store, name, r)
	}
	for i := range record.Agents {
		if h := &record.Agents[i]; h.Birth == birth && h.Ended.IsZero() && h.Protect == agentrt.Disk {
			s.Header = headerOf(name, h)
			return s, nil
		}
	}
	return nil, ErrAbsent
}

func (s *State) readReplica(store Store, name string, r *wire.Replica) error {
	prefix := wire.PartsPrefix(name, r.Stay.Counter.Birth)
	header, err := read(store, wire.PartKey{Class: wire.HeaderPart}.StoreKey(prefix), wire.HeaderFormat)
	if err != nil {
		return err
	}
	claim, err := read(store, wire.PartKey{Class: wire.ClaimPart}.StoreKey(prefix), wire.ClaimFormat)
	if err != nil {
		return err
	}
	if !header.Ended.IsZero() || !header.Protect.Replicated() {
		return ErrAbsent
	}
	s.Header = headerOf(name, header)
	policy := &r.Stay.Policy
	s.Header.Protect = policy.Level()
	if policy.Guarded {
		s.Header.Guards = policy.Size
	} else if policy.Replicated() {
		s.Header.Replicas = policy.Size + 1
	}
	switch {
	case len(policy.Pinned) == 0:
	case header.Pinned != "":
		s.Header.Witnesses = strings.Split(header.Pinned, "\x00")
	default:
		s.Header.Witnesses = wire.SpawnOf(*claim).Spec.Witnesses
	}
	return nil
}

// read gives the zero value for a key that is absent.
func read[T any](store Store, key []byte, format wire.Format[T]) (*T, error) {
	value, err := store.Get(key)
	if err != nil || value == nil {
		return new(T), err
	}
	v, err := format.Decode(value)
	if err != nil {
		return nil, fmt.Errorf("reading key %q from the store: %w", key, err)
	}
	return v, nil
}

func readRecord(store Store, name string) (*wire.Record, error) {
	record, err := read(store, []byte(wire.RecordPrefix+name), wire.RecordFormat)
	if err != nil {
		return nil, err
	}
	version, err := store.Get([]byte(wire.VersionKey(name)))
	if err != nil {
		return nil, err
	}
	return record, record.Overtake(version)
}

// Each is Parts for values that must be decoded. It visits them all.
func Each[T any](s *State, class wire.PartClass, format wire.Format[T], visit func(key string, v *T)) error {
	var damage error
	err := s.Parts(class, "", func(key string, value []byte) bool {
		var v *T
		if v, damage = format.Decode(value); damage == nil {
			visit(key, v)
		}
		return damage == nil
	})
	return errors.Join(err, damage)
}

// Outbox visits the messages that the agent has sent and that have not ended, by receiver and in
// order. A message is valid only during its visit.
func (s *State) Outbox(visit func(target string, binding *stream.Binding, p *stream.Pending) bool) error {
	binding := &stream.Binding{}
	var damage error
	err := s.Parts(wire.OutboxPart, "", func(rest string, value []byte) bool {
		var key wire.PartKey
		if key, damage = wire.ParsePartKey(append([]byte{byte(wire.OutboxPart)}, rest...)); damage != nil {
			return false
		}
		if key.Seq == 0 {
			binding, damage = wire.BindingFormat.Decode(value)
			return damage == nil
		}
		var p *stream.Pending
		p, damage = wire.PendingFormat.Decode(value)
		// A home's watch is the runtime's own, and nothing that could be sent again.
		return damage == nil && (p.Op == router.OpWatch || visit(key.Text, binding, p))
	})
	return errors.Join(err, damage)
}
