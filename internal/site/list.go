package site

import (
	"bytes"
	"fmt"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
)

// Hosted lists, by name, at most count of the agents in a store whose names
// follow after. The store does not say whose it is, so Host is left zero.
// Nor does it say who is alive, so Short counts only the empty seats.
func Hosted(store engine.Store, after string, count int) ([]wire.Info, error) {
	return Search(store, "", after, count)
}

// Search is Hosted for the names that contain some text, in either case.
func Search(store engine.Store, text, after string, count int) ([]wire.Info, error) {
	var agents []wire.Info
	err := list(store, wire.RecordPrefix, after, text, wire.RecordFormat, func(name string, r *wire.Record) bool {
		if info, hosted := HostedIn(name, r); hosted {
			agents = append(agents, info)
		}
		return len(agents) < count
	})
	return agents, err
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

// DeadLetters lists at most count of a store's dead letters whose IDs follow
// after, oldest first.
func DeadLetters(store engine.Store, after string, count int) ([]wire.Letter, error) {
	var letters []wire.Letter
	err := list(store, wire.LetterPrefix, after, "", wire.LetterFormat, func(_ string, letter *wire.Letter) bool {
		letters = append(letters, *letter)
		return len(letters) < count
	})
	return letters, err
}

// list decodes only the records whose names contain the text, so that a search
// through many is cheap.
func list[T any](store engine.Store, prefix, after, text string, format wire.Format[T], visit func(string, *T) bool) error {
	var damage error
	wanted := bytes.ToLower([]byte(text))
	err := store.Scan([]byte(prefix), []byte(prefix+after+"\x00"), func(key, value []byte) bool {
		if text != "" && !bytes.Contains(bytes.ToLower(key[len(prefix):]), wanted) {
			return true
		}
		v, err := format.Decode(value)
		if err != nil {
			damage = fmt.Errorf("reading key %q from the store: %w", key, err)
			return false
		}
		return visit(string(key[len(prefix):]), v)
	})
	if err != nil {
		return err
	}
	return damage
}

// KindsInUse is the kinds of all the agents, images and replicas in a store.
func KindsInUse(store engine.Store) (map[string]bool, error) {
	kinds := map[string]bool{}
	err := list(store, wire.RecordPrefix, "", "", wire.RecordFormat, func(_ string, r *wire.Record) bool {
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
