package replica

import (
	"maps"
	"slices"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// A large replica leaves its parts in the store. Its member is then partial: it can count on having
// in memory only the claim, the header and what has changed since it was loaded.

// unsynced is changes that the store may not show yet.
type unsynced struct {
	gate    engine.Gate
	changes []protect.Change
}

// readParts gives all of a small replica's, and the claim and the header of any other.
func (r *replica) readParts() (parts map[string][]byte, partial bool) {
	get := func(key string) []byte {
		value, _ := r.engine.Get(append(slices.Clip(r.prefix), key...))
		return value
	}
	encoded := get(headerKey)
	if header, err := wire.HeaderFormat.Decode(encoded); err != nil || header.StoredSize == 0 {
		parts = map[string][]byte{}
		cursor, keep := engine.Cursor{Prefix: r.prefix}, func(key, value []byte) { parts[string(key[len(r.prefix):])] = value }
		if r.engine.AtOnce(func(budget *engine.Budget) bool { return cursor.Read(r.engine, budget, keep) }) {
			return parts, false
		}
	}
	return map[string][]byte{claimKey: get(claimKey), headerKey: encoded}, true
}

func (r *replica) large() bool {
	return r.member.Partial || r.member.Size() >= r.engine.Bounds.LargeBytes
}

// track follows changes that have just been saved.
func (r *replica) track(changes []protect.Change) {
	if r.large() {
		// Once the first that was tracked is synced, so are all that were not.
		r.member.Partial = r.member.Partial || len(r.unsynced) > 0 && r.engine.IsOpen(r.unsynced[0].gate)
		r.unsynced = slices.DeleteFunc(r.unsynced, func(u unsynced) bool { return r.engine.IsOpen(u.gate) })
		r.unsynced = append(r.unsynced, unsynced{*r.unit.Gate(), changes})
	} else {
		r.unsynced = nil
	}
	for _, out := range r.outgoing {
		for _, c := range changes {
			out.changed[c.Key] = c.Value
		}
	}
}

// allParts lists them in order of key. A partial member reads them from the store at once, so
// it is only for an agent that has forked or ended. Its header must be sound.
func (r *replica) allParts() []protect.Change {
	if !r.member.Partial {
		return r.member.Parts()
	}
	parts := map[string][]byte{}
	for _, class := range r.header().Classes() {
		r.engine.Scan(append(slices.Clip(r.prefix), byte(class)), nil, func(key, value []byte) (bool, error) {
			parts[string(key[len(r.prefix):])] = append([]byte{}, value...)
			return true, nil
		})
	}
	for _, u := range r.unsynced {
		for _, c := range u.changes {
			parts[c.Key] = c.Value
		}
	}
	maps.DeleteFunc(parts, func(_ string, value []byte) bool { return value == nil })
	return sorted(parts)
}

func sorted(parts map[string][]byte) []protect.Change {
	changes := make([]protect.Change, 0, len(parts))
	for _, key := range slices.Sorted(maps.Keys(parts)) {
		changes = append(changes, protect.Change{Key: key, Value: parts[key]})
	}
	return changes
}

// Erase implements protect.Large.
func (r *replica) Erase() {
	r.stopReading()
	r.engine.Write(engine.Write{Key: r.prefix, Prefix: true})
	r.unsynced = nil
}

// stopReading ends all that relies on the store's parts changing only by the next versions.
func (r *replica) stopReading() {
	r.agents.Incoming.Yield(r.birth)
	for _, out := range r.outgoing {
		out.sender.Cancel()
	}
	r.outgoing = nil
}

// opening is a large agent that is being decoded from the store, as of a position.
type opening struct {
	agent    *host.Agent
	position protect.Position
}

// decodeLarge gives nil until the agent is whole, and if a member has sent nonsense.
func (r *replica) decodeLarge() *host.Agent {
	if r.opening == nil || r.opening.position != r.member.Position() {
		header := r.header()
		if header == nil || !r.engine.Passed(r, r.saved) {
			return nil
		}
		r.opening = &opening{r.agents.Open(*header), r.member.Position()}
	}
	a := r.opening.agent
	done, err := a.Read(r)
	if done {
		r.opening = nil
	}
	if !done || err != nil {
		return nil
	}
	return a
}
