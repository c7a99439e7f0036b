package sim

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/internal/engine"
)

// disk holds a peer's synced writes.
type disk map[string][]byte

func (d disk) Get(key []byte) ([]byte, error) { return bytes.Clone(d[string(key)]), nil }

func (d disk) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	var keys []string
	for key := range d {
		if strings.HasPrefix(key, string(prefix)) && key >= string(from) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		if !visit([]byte(key), bytes.Clone(d[key])) {
			break
		}
	}
	return nil
}

func (d disk) apply(commit []engine.Write) {
	for _, write := range commit {
		switch {
		case write.Prefix:
			maps.DeleteFunc(d, func(key string, _ []byte) bool { return strings.HasPrefix(key, string(write.Key)) })
		case write.Value == nil:
			delete(d, string(write.Key))
		default:
			d[string(write.Key)] = write.Value
		}
	}
}
