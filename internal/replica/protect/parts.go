package protect

import (
	"bytes"
	"maps"
	"slices"
)

// parts is an agent's state, and which keys its latest versions changed.
type parts struct {
	values  map[string][]byte
	history []revision
	// latest is the changes of the last revision.
	latest []Change
	// keys counts those in history, and bytes the size of values.
	keys, bytes int
}

// revision is the keys that differ between a version and the next.
type revision struct {
	from Version
	keys []string
}

const (
	// revisionsKept spares the members a whole copy when another takes the lead.
	revisionsKept = 4
	// keysKept, beyond the number of parts, is how far a witness may fall behind
	// before it needs a whole copy.
	keysKept = 1 << 16
)

// size is what a part adds to a whole copy, but for a few bytes of framing.
func size(key string, value []byte) int {
	if value == nil {
		return 0
	}
	return len(key) + len(value)
}

// Bytes is the size of some changes, with their keys.
func Bytes(changes []Change) (bytes int) {
	for _, c := range changes {
		bytes += len(c.Key) + len(c.Value)
	}
	return bytes
}

func (p *parts) apply(from Version, changes []Change) {
	keys := make([]string, len(changes))
	for i, c := range changes {
		p.bytes += size(c.Key, c.Value) - size(c.Key, p.values[c.Key])
		keys[i] = c.Key
		if c.Value == nil {
			delete(p.values, c.Key)
		} else {
			p.values[c.Key] = c.Value
		}
	}
	p.history, p.keys = append(p.history, revision{from, keys}), p.keys+len(keys)+1
	p.latest = changes
}

// detached copies changes out of their frame, or a small part that lasts would keep
// all of it in memory. A whole copy needs none of this, as the next replaces it.
func detached(changes []Change) []Change {
	copies := make([]Change, len(changes))
	for i, c := range changes {
		copies[i] = Change{c.Key, bytes.Clone(c.Value)}
	}
	return copies
}

// replace installs a whole copy, and returns it with the deletions that it implies.
func (p *parts) replace(whole []Change) (changes []Change) {
	old := p.values
	*p = parts{values: make(map[string][]byte, len(whole))}
	for _, c := range whole {
		if c.Value != nil {
			p.values[c.Key], p.bytes = c.Value, p.bytes+size(c.Key, c.Value)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(old)) {
		if p.values[key] == nil {
			changes = append(changes, Change{Key: key})
		}
	}
	return append(changes, whole...)
}

// forget drops the revisions that lead up to version number seq.
func (p *parts) forget(seq uint64) {
	count := 0
	for ; len(p.history)-count > revisionsKept && (p.history[count].from.Seq < seq || p.keys > len(p.values)+keysKept); count++ {
		p.keys -= len(p.history[count].keys) + 1
	}
	if cap(p.history) <= 2*revisionsKept {
		p.history = slices.Delete(p.history, 0, count)
	} else {
		clear(p.history[:count])
		p.history = p.history[count:]
	}
}

// since is what has changed after a version, if that is still known.
func (p *parts) since(v Version) (changes []Change, known bool) {
	for i, r := range slices.Backward(p.history) {
		if r.from != v {
			continue
		}
		if i == len(p.history)-1 {
			return p.latest, true
		}
		var keys []string
		for _, later := range p.history[i:] {
			keys = append(keys, later.keys...)
		}
		slices.Sort(keys)
		return p.pick(slices.Compact(keys)), true
	}
	return nil, false
}

func (p *parts) whole() []Change { return p.pick(slices.Sorted(maps.Keys(p.values))) }

func (p *parts) pick(keys []string) []Change {
	changes := make([]Change, len(keys))
	for i, key := range keys {
		changes[i] = Change{key, p.values[key]}
	}
	return changes
}
