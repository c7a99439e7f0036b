package delivery

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/internal/limit"
)

// Keyed is what an agent remembers of a message that had an idempotency key.
type Keyed struct {
	// Digest is of the body, so that another body under the same key is noticed.
	Digest [32]byte
	Reply  []byte
	At     time.Time
}

// Keys holds an agent's idempotency keys. The zero value is empty.
type Keys struct {
	byKey map[string]Keyed
	order []string
	bytes int
}

// Get finds what was remembered under a key.
func (k *Keys) Get(key string) (Keyed, bool) {
	keyed, found := k.byKey[key]
	return keyed, found
}

// Add remembers a key that is not there yet.
func (k *Keys) Add(key string, keyed Keyed) {
	if _, found := k.byKey[key]; found {
		return
	}
	if k.byKey == nil {
		k.byKey = map[string]Keyed{}
	}
	k.byKey[key] = keyed
	k.order = append(k.order, key)
	k.bytes += len(keyed.Reply)
}

// Sort restores the order of age after keys were added in another.
func (k *Keys) Sort() {
	slices.SortFunc(k.order, func(a, b string) int { return cmp.Or(k.byKey[a].At.Compare(k.byKey[b].At), cmp.Compare(a, b)) })
}

// All lists the keys, oldest first. It is valid until the next change.
func (k *Keys) All() []string { return k.order }

// Expire drops and returns the keys that are too old or too many.
func (k *Keys) Expire(now time.Time) []string {
	count := 0
	for _, key := range k.order {
		keyed := k.byKey[key]
		if len(k.byKey) <= limit.Keys && k.bytes <= limit.KeyReplyBytes && now.Sub(keyed.At) < limit.KeyLifetime {
			break
		}
		k.bytes -= len(keyed.Reply)
		delete(k.byKey, key)
		count++
	}
	dropped := k.order[:count]
	k.order = k.order[count:]
	return dropped
}

// Clone returns keys that share nothing changeable with k.
func (k *Keys) Clone() *Keys {
	return &Keys{byKey: maps.Clone(k.byKey), order: slices.Clone(k.order), bytes: k.bytes}
}

// Next is when the oldest key expires, or zero.
func (k *Keys) Next() time.Time {
	if len(k.order) == 0 {
		return time.Time{}
	}
	return k.byKey[k.order[0]].At.Add(limit.KeyLifetime)
}
