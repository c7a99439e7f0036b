package site

import (
	"fmt"

	"github.com/fpnode/fpnode/internal/wire"
)

// Hosted lists, by name, at most count of the agents in a store whose names
// follow after. The store does not say whose it is, so Host is left zero.
// Nor does it say who is alive, so Short counts only the empty seats.
func Hosted(store Store, after string, count int) ([]wire.Info, error) {
	var agents []wire.Info
	err := list(store, wire.RecordPrefix, after, wire.RecordFormat, func(name string, r *wire.Record) bool {
		for _, h := range r.Agents {
			if h.Ended.IsZero() && h.Birth == r.Tables.Mob.Birth && h.Birth > r.Registration.Ended() && len(r.Tables.Loc) == 0 {
				agents = append(agents, wire.Info{
					Name: name, Kind: h.Kind, Protect: h.Protect,
					Counter: r.Tables.Mob, Memory: r.Tables.Pres, Leaving: h.Leaving != nil,
				})
				if r.Replica != nil {
					info, stay := &agents[len(agents)-1], &r.Replica.Stay
					info.Witnesses, info.Short = stay.Witnesses, max(stay.Size-len(stay.Witnesses), 0)
				}
			}
		}
		return len(agents) < count
	})
	return agents, err
}

// DeadLetters lists at most count of a store's dead letters whose IDs follow
// after, oldest first.
func DeadLetters(store Store, after string, count int) ([]wire.Letter, error) {
	var letters []wire.Letter
	err := list(store, wire.LetterPrefix, after, wire.LetterFormat, func(_ string, letter *wire.Letter) bool {
		letters = append(letters, *letter)
		return len(letters) < count
	})
	return letters, err
}

func list[T any](store Store, prefix, after string, format wire.Format[T], visit func(string, *T) bool) error {
	var damage error
	err := store.Scan([]byte(prefix), []byte(prefix+after+"\x00"), func(key, value []byte) bool {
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
