package engine

import (
	"fmt"

	"github.com/fpnode/fpnode/internal/wire"
)

// Store reads what commits have written. It must show every commit reported as
// synced, and may show the one under way. The caller keeps the bytes it is given.
// Package wire lists the keys.
type Store interface {
	// Get returns nil if the key is absent.
	Get(key []byte) ([]byte, error)
	// Scan visits, in order, the keys that have the prefix and are not below
	// from, until visit returns false.
	Scan(prefix, from []byte, visit func(key, value []byte) bool) error
}

// Write sets a key, or deletes it if Value is nil.
type Write struct{ Key, Value []byte }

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
