package engine

import (
	"fmt"

	"github.com/fpnode/fpnode/internal/wire"
)

// Store reads what commits have written. It must show every commit reported as
// synced, and may show the one under way. The caller keeps the bytes it is given.
// Handlers read it too, each on its own goroutine. Package wire lists the keys.
type Store interface {
	// Get returns nil if the key is absent.
	Get(key []byte) ([]byte, error)
	// Scan visits, in order, the keys that have the prefix and are not below
	// from, until visit returns false.
	Scan(prefix, from []byte, visit func(key, value []byte) bool) error
}

// Write sets a key, or deletes it if Value is nil.
type Write struct {
	Key, Value []byte
	// Prefix deletes every key that begins with Key. That is quick however many they
	// are, but slows reads for a while, so it is only for many.
	Prefix bool
}

// Get returns nil if the key is absent, or cannot be read. The site has then failed.
// It is for any goroutine.
func (e *Engine) Get(key []byte) ([]byte, error) {
	value, err := e.store.Get(key)
	return value, e.failShared(key, err)
}

// Keys visits those that have a prefix. It is like Get.
func (e *Engine) Keys(prefix []byte, visit func(key []byte)) error {
	return e.failShared(prefix, e.store.Scan(prefix, nil, func(key, _ []byte) bool {
		visit(key)
		return true
	}))
}

func (e *Engine) failShared(key []byte, err error) error {
	if err != nil {
		e.sharedFailure.CompareAndSwap(nil, new(fmt.Errorf("reading key %q from the store: %w", key, err)))
	}
	return err
}

// Read returns nil if the key is absent, or cannot be read. The site has then failed.
func Read[T any](e *Engine, key string, format wire.Format[T]) *T {
	value, err := e.store.Get([]byte(key))
	var v *T
	if err == nil && value != nil {
		v, err = format.Decode(value)
	}
	if err != nil {
		e.Fail(fmt.Errorf("reading key %q from the store: %w", key, err))
	}
	return v
}

// Scan is Store.Scan. An error, from the store or from visit, fails the site.
func (e *Engine) Scan(prefix, from []byte, visit func(key, value []byte) (more bool, err error)) {
	err := e.store.Scan(prefix, from, func(key, value []byte) bool {
		more, err := visit(key, value)
		if err != nil {
			e.Fail(fmt.Errorf("reading key %q from the store: %w", key, err))
		}
		return more && err == nil
	})
	if err != nil {
		e.Fail(fmt.Errorf("reading the keys under %q from the store: %w", prefix, err))
	}
}
