package store

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/internal/engine"
)

func TestATableIsWrittenInFewPiecesAndIsWholeAfterAPowerCut(t *testing.T) {
	var tableWrites atomic.Int32
	memory := vfs.NewCrashableMem()
	s := openOn(t, errorfs.Wrap(memory, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && isTable(op.Path) {
			tableWrites.Add(1)
		}
		return nil
	})))
	// Random bytes keep their length in a table.
	data := make([]byte, 3*tableBufferBytes+tableBufferBytes/2)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It never fails.
	var writes []engine.Write
	for value := range slices.Chunk(data, 1<<10) {
		writes = append(writes, engine.Write{Key: []byte(strconv.Itoa(len(writes))), Value: value})
	}
	check(t, s.Commit(writes))
	check(t, s.db.Flush())
	if got := tableWrites.Load(); got != 4 {
		t.Errorf("three and a half buffers took %d writes", got)
	}
	survivor := openOn(t, memory.CrashClone(vfs.CrashCloneCfg{}))
	for _, w := range writes {
		if value, err := survivor.Get(w.Key); !bytes.Equal(value, w.Value) {
			t.Fatalf("key %s has changed: %v", w.Key, err)
		}
	}
}
