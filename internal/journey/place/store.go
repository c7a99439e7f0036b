package place

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// usage is what the committed keys take. Undecided changes can take it a little past
// its limits, since a commit must not fail.
type usage struct {
	Keys  int64 `json:"keys"`
	Bytes int64 `json:"bytes"`
}

func (u usage) plus(v usage) usage { return usage{u.Keys + v.Keys, u.Bytes + v.Bytes} }

// Get returns a key's committed value, or nil. It first waits a little for a step
// that holds the key, so that whoever has seen that step's receipt sees its change.
func (p *Place) Get(ctx context.Context, key string) ([]byte, error) {
	p.mu.Lock()
	holder := p.holders[key]
	p.mu.Unlock()
	if holder != nil {
		patience, cancel := context.WithTimeout(ctx, p.cfg.Patience)
		defer cancel()
		p.await(patience, holder)
	}
	return p.stored(key)
}

func (p *Place) stored(key string) ([]byte, error) {
	return p.cfg.Disk.Get([]byte(wire.PlaceKeyPrefix + key))
}

// await reports whether a transaction ends before the context. Without patience, as in
// the simulator, no timer has a say.
func (p *Place) await(ctx context.Context, t *transaction) bool {
	if p.cfg.Patience == 0 {
		return false
	}
	select {
	case <-t.settled:
		return true
	case <-ctx.Done():
		return false
	}
}

// acquire tries to make a transaction the holder of a key, and returns whichever is.
func (p *Place) acquire(ctx context.Context, holders map[string]*transaction, key string, t *transaction) *transaction {
	patience, cancel := context.WithTimeout(ctx, p.cfg.Patience)
	defer cancel()
	for {
		p.mu.Lock()
		if holders[key] == nil {
			holders[key] = t
		}
		holder := holders[key]
		p.mu.Unlock()
		if holder == t || !p.await(patience, holder) {
			return holder
		}
	}
}

// hold gives a transaction a key, and returns the value that it sees there.
func (p *Place) hold(ctx context.Context, t *transaction, key string) ([]byte, error) {
	if value := t.Changes[key]; value != nil {
		return value, nil
	}
	if _, held := t.Changes[key]; !held && len(t.Changes) == limit.StepKeys {
		return nil, fault.New(fault.TooLarge, "one step may use at most %d keys", limit.StepKeys)
	}
	if holder := p.acquire(ctx, p.holders, key, t); holder != t {
		return nil, fault.New(fault.Conflict, "the key %q is held by an undecided step of agent %q", key, holder.Tx.Agent)
	}
	if t.Changes == nil {
		t.Changes = map[string][]byte{}
	}
	t.Changes[key] = nil
	return p.stored(key)
}

// command runs get KEY, put KEY VALUE or add KEY N. The reply is the key's value.
func (p *Place) command(ctx context.Context, t *transaction, request []byte) ([]byte, error) {
	verb, rest, _ := bytes.Cut(bytes.TrimLeft(request, " "), []byte(" "))
	key, argument, hasArgument := bytes.Cut(bytes.TrimLeft(rest, " "), []byte(" "))
	switch verb := string(verb); {
	case len(key) == 0 || verb == "get" && len(bytes.TrimSpace(argument)) > 0 || verb != "get" && (!hasArgument || verb != "put" && verb != "add"):
		return nil, fault.New(fault.Invalid, "the store knows get KEY, put KEY VALUE and add KEY N, not %.64q", request)
	case len(key) > limit.PlaceKeyBytes || !utf8.Valid(key):
		return nil, fault.New(fault.Invalid, "a key has at most %d bytes of UTF-8, unlike %.64q", limit.PlaceKeyBytes, key)
	case len(argument) > limit.PlaceValueBytes:
		return nil, fault.New(fault.TooLarge, "a value has at most %d KiB, not %d bytes", limit.PlaceValueBytes>>10, len(argument))
	}
	was, err := p.hold(ctx, t, string(key))
	if err != nil || string(verb) == "get" {
		return slices.Clone(was), err
	}
	value := append([]byte{}, argument...)
	if string(verb) == "add" {
		if value, err = add(was, argument); err != nil {
			return nil, err
		}
	}
	if (was == nil || len(value) > len(was)) && p.full() {
		return nil, fault.New(fault.TooLarge, "this peer's place has its limit of %d keys or %d MiB", limit.PlaceKeys, limit.PlaceStoreBytes>>20)
	}
	t.Changes[string(key)], t.dirty = value, true
	return slices.Clone(value), nil
}

func add(was, argument []byte) ([]byte, error) {
	amount, err := strconv.ParseInt(string(bytes.TrimSpace(argument)), 10, 64)
	if err != nil {
		return nil, fault.New(fault.Invalid, "add takes a decimal integer of 64 bits, not %.40q", argument)
	}
	before, err := strconv.ParseInt(string(was), 10, 64)
	if err != nil && was != nil {
		return nil, fault.New(fault.Invalid, "cannot add to %.40q, which is not an integer", was)
	}
	if (before+amount > before) != (amount > 0) {
		return nil, fault.New(fault.Invalid, "adding %d to %d would overflow", amount, before)
	}
	return strconv.AppendInt(nil, before+amount, 10), nil
}

func (p *Place) full() bool {
	used := p.commits.used()
	return used.Keys >= limit.PlaceKeys || used.Bytes >= limit.PlaceStoreBytes
}

// Keys counts the store's committed keys, once any commit that is under way has ended.
func (p *Place) Keys() int64 {
	p.commits.writing.Lock()
	defer p.commits.writing.Unlock()
	return p.commits.used().Keys
}

// apply ends a transaction on disk, in one commit with all that it leaves.
func (p *Place) apply(t *transaction, commit bool) (err error) {
	ending := engine.Write{Key: t.key()}
	if !commit {
		return p.commits.commit([]engine.Write{ending}, usage{})
	}
	var writes []engine.Write
	var remembered usage
	if len(t.Exchanges) > 0 {
		if writes, remembered, err = p.history.entry(t.Tx.Step, t.Exchanges); err != nil {
			return err
		}
	}
	if err = p.change(t.Changes, append(writes, ending)); err == nil {
		p.history.grow(remembered)
	}
	return err
}

// change sets keys, in one commit with some other writes.
func (p *Place) change(changes map[string][]byte, writes []engine.Write) error {
	var growth usage
	for _, key := range slices.Sorted(maps.Keys(changes)) {
		value := changes[key]
		if value == nil {
			continue
		}
		was, err := p.stored(key)
		if err != nil {
			return err
		}
		growth.Bytes += int64(len(value) - len(was))
		if was == nil {
			growth.Keys++
		}
		writes = append(writes, engine.Write{Key: []byte(wire.PlaceKeyPrefix + key), Value: value})
	}
	return p.commits.commit(writes, growth)
}
