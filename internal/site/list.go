package site

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// Hosted lists, by name, at most count of the agents in a store whose names
// follow after. The store does not say whose it is, so Host is left zero.
// Nor does it say who is alive, so Short counts only the empty seats.
func Hosted(store engine.Store, after string, count int) ([]wire.Info, error) {
	var agents []wire.Info
	err := list(store, wire.RecordPrefix, after, wire.RecordFormat, func(name string, r *wire.Record) bool {
		if info, hosted := HostedIn(name, r); hosted {
			agents = append(agents, info)
		}
		return len(agents) < count
	})
	return agents, err
}

// Search reads at most so many of the records whose names follow after. It lists, as
// Hosted does, the agents among them whose names contain some text, in either case: a
// page at most. End is the last name that it has read, or empty if none follows.
func Search(store engine.Store, text, after string, records int) (agents []wire.Info, end string, _ error) {
	var last []byte
	wanted := bytes.ToLower([]byte(text))
	err := scan(store, wire.RecordPrefix, after, func(name, value []byte) (bool, error) {
		if records == 0 || len(agents) == limit.PageMessages {
			end = string(last)
			return false, nil
		}
		records, last = records-1, name
		// Decoding costs more than reading, so the name is tried first.
		if text != "" && !bytes.Contains(bytes.ToLower(name), wanted) {
			return true, nil
		}
		r, err := wire.RecordFormat.Decode(value)
		if err != nil {
			return false, err
		}
		if info, hosted := HostedIn(string(name), r); hosted {
			agents = append(agents, info)
		}
		return true, nil
	})
	return agents, end, err
}

// HostedIn is what Hosted would list for one record.
func HostedIn(name string, r *wire.Record) (_ wire.Info, hosted bool) {
	for _, h := range r.Agents {
		lastStay := h.Birth == r.Tables.Mob.Birth && len(r.Tables.Loc) == 0
		if lastStay && h.Ended.IsZero() && h.Birth > r.Registration.Ended() {
			info := wire.Info{
				Name: name, Kind: h.Kind, Protect: h.Protect,
				Counter: r.Tables.Mob, Memory: r.Tables.Pres, Leaving: h.Leaving != nil,
			}
			if r.Replica != nil {
				stay := &r.Replica.Stay
				info.Witnesses, info.Short = stay.Witnesses, max(stay.Size-len(stay.Witnesses), 0)
			}
			return info, true
		}
	}
	return wire.Info{}, false
}

// DeadLetters visits a store's dead letters whose IDs follow after, oldest first, until
// visit returns false.
func DeadLetters(store engine.Store, after string, visit func(*wire.Letter) bool) error {
	return list(store, wire.LetterPrefix, after, wire.LetterFormat, func(_ string, letter *wire.Letter) bool { return visit(letter) })
}

// list is scan for values of one format.
func list[T any](store engine.Store, prefix, after string, format wire.Format[T], visit func(string, *T) bool) error {
	return scan(store, prefix, after, func(name, value []byte) (bool, error) {
		v, err := format.Decode(value)
		return err == nil && visit(string(name), v), err
	})
}

// scan visits the keys that follow after, without their prefix.
func scan(store engine.Store, prefix, after string, visit func(name, value []byte) (more bool, err error)) error {
	var damage error
	err := store.Scan([]byte(prefix), []byte(prefix+after+"\x00"), func(key, value []byte) bool {
		more, err := visit(key[len(prefix):], value)
		if err != nil {
			damage = fmt.Errorf("reading key %q from the store: %w", key, err)
		}
		return more && err == nil
	})
	return cmp.Or(err, damage)
}

// KindsInUse is the kinds of all the agents, images and replicas in a store.
func KindsInUse(store engine.Store) (map[string]bool, error) {
	kinds := map[string]bool{}
	err := list(store, wire.RecordPrefix, "", wire.RecordFormat, func(_ string, r *wire.Record) bool {
		for i := range r.Agents {
			if r.Agents[i].Ended.IsZero() {
				kinds[r.Agents[i].Kind] = true
			}
		}
		if r.Replica != nil {
			kinds[r.Replica.Kind] = true
		}
		return true
	})
	return kinds, err
}
