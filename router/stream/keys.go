package stream

import (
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
	// ReplyDropped is set if the reply had to make room for later ones.
	ReplyDropped bool
	// Void is set if the message was only put off, and failed when it was due. The key
	// is then free again.
	Void bool
}

// Keys holds an agent's idempotency keys. The zero value is empty.
type Keys struct {
	byKey map[string]Keyed
	// order has the oldest first. The first bare of them are known to have no reply.
	order       []string
	bare, bytes int
}

// Get finds what was remembered under a key.
func (k *Keys) Get(key string) (Keyed, bool) {
	keyed, found := k.byKey[key]
	return keyed, found
}

// Set remembers a key. One that is there already keeps its place in the order.
func (k *Keys) Set(key string, keyed Keyed) {
	if k.byKey == nil {
		k.byKey = map[string]Keyed{}
	}
	old, found := k.byKey[key]
	if found {
		k.bare = 0
	} else {
		k.order = append(k.order, key)
	}
	k.byKey[key] = keyed
	k.bytes += len(keyed.Reply) - len(old.Reply)
}

// All lists the keys, oldest first. It is valid until the next change.
func (k *Keys) All() []string { return k.order }

// ReplyBytes is the size of their replies.
func (k *Keys) ReplyBytes() int { return k.bytes }

// Admits reports whether one more key fits beside so many that are yet to be set, if
// need be in place of one that is past its guard.
func (k *Keys) Admits(now time.Time, unset int, bounds *limit.Bounds) bool {
	displaced := len(k.order) + unset - bounds.Keys
	return displaced < 0 || displaced < len(k.order) && now.Sub(k.byKey[k.order[displaced]].At) >= limit.KeyGuard
}

// Expire drops the keys that are too old or too many, and the replies that take too
// much room. It returns the keys that it has dropped or changed.
func (k *Keys) Expire(now time.Time, bounds *limit.Bounds) (changed []string) {
	for len(k.order) > 0 {
		key := k.order[0]
		lifetime := limit.KeyLifetime
		if len(k.order) > bounds.Keys {
			lifetime = limit.KeyGuard
		}
		keyed := k.byKey[key]
		if now.Sub(keyed.At) < lifetime {
			break
		}
		delete(k.byKey, key)
		k.order[0], k.order = "", k.order[1:]
		k.bare, k.bytes = max(k.bare-1, 0), k.bytes-len(keyed.Reply)
		changed = append(changed, key)
	}
	for ; k.bytes > bounds.KeyReplyBytes; k.bare++ {
		key := k.order[k.bare]
		if keyed := k.byKey[key]; len(keyed.Reply) > 0 {
			k.bytes -= len(keyed.Reply)
			keyed.Reply, keyed.ReplyDropped = nil, true
			k.byKey[key] = keyed
			changed = append(changed, key)
		}
	}
	return changed
}

// Clone returns keys that share nothing changeable with k.
func (k *Keys) Clone() *Keys {
	return &Keys{byKey: maps.Clone(k.byKey), order: slices.Clone(k.order), bare: k.bare, bytes: k.bytes}
}

// Next is when the oldest key expires, or zero.
func (k *Keys) Next() time.Time {
	if len(k.order) == 0 {
		return time.Time{}
	}
	return k.byKey[k.order[0]].At.Add(limit.KeyLifetime)
}
