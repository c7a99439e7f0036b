package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/internal/wire"
)

// openStore refuses to found a cluster in a folder that has lost its store, or in the one
// above the peer's own.
func (c *Config) openStore(dir string) (*store.Store, error) {
	if len(c.Seeds) > 0 && !hadStore(dir) {
		if inner := restoredInside(dir, c.Name); inner != "" {
			return nil, fault.New(fault.Conflict, "the folder %s belongs to no peer, but %s does; give that as --dir, or move its contents up, or remove it to start afresh", dir, inner)
		}
	}
	options := store.Options{MustExist: c.Join == "" && len(c.Seeds) == 0 && hadStore(dir), MarkLoss: markBehind, AcceptLoss: c.AcceptLoss}
	s, err := options.Open(dir)
	if errors.Is(err, store.ErrEmpty) {
		return nil, fault.New(fault.Conflict, "the folder %s has a peer's %s/, but its store/ is missing or empty, and --accept-loss cannot help; "+
			"restore the folder from a copy, or forget that peer and start with --join or --seed, or use an empty folder to found a new cluster", dir, wasm.LibraryFolder)
	}
	return s, err
}

// hadStore goes by the folder of modules, which every start makes once it has
// stored the peer's identity. The API's files may be older than the store.
func hadStore(dir string) bool {
	info, err := os.Stat(filepath.Join(dir, wasm.LibraryFolder))
	return err == nil && info.IsDir()
}

// restoredInside returns the folder in dir that Restore would have made for a peer which
// asks for name, if there is one. The peer may have a derived name, or with "" any.
func restoredInside(dir, name string) string {
	entries, _ := os.ReadDir(dir) // Opening the store explains a folder that is unfit.
	for _, entry := range entries {
		fits := name == "" || strings.HasPrefix(entry.Name()+"-", name+"-")
		if inner := filepath.Join(dir, entry.Name()); fits && hadStore(inner) {
			return inner
		}
	}
	return ""
}

// markBehind makes what is left of a damaged store count as an older copy, so that
// the site catches up before it serves, and its replicas give up their votes.
func markBehind(left store.Reader) ([]engine.Write, error) {
	p, err := loadProfile(left)
	if err != nil {
		return nil, err
	}
	if !p.isMember() {
		return nil, errors.New("what is left is from before the peer had a cluster")
	}
	stored, err := left.Get([]byte(wire.StateKey))
	if err != nil {
		return nil, err
	}
	state := &wire.State{}
	if stored != nil {
		if state, err = wire.StateFormat.Decode(stored); err != nil {
			return nil, fmt.Errorf("the site's state cannot be read: %w", err)
		}
	}
	state.Behind = true
	return []engine.Write{{Key: []byte(wire.StateKey), Value: wire.StateFormat.Encode(state)}}, nil
}
