package agentfile

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/backup"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/internal/wire"
)

// FromBackup exports an agent out of a cluster's archive. It writes nothing until all of that has
// been verified. The name must be canonical. The choice's State is of no use afterwards.
func FromBackup(ctx context.Context, archive io.Reader, name string, out io.Writer) (_ *Choice, err error) {
	x := &extraction{name: name, stores: map[string]Store{}}
	if x.dir, err = os.MkdirTemp("", "fpnode-export-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, x.close()) }()
	read, err := backup.Read(ctx, archive, backup.Visitor{Module: x.keepModule, Records: x.keepRecords})
	if err != nil {
		return nil, err
	}
	choice, err := Choose(name, x.stores, len(read.Missing))
	if refusal, known := errors.AsType[*fault.Error](err); known && len(read.Missing) > 0 {
		var missing []string
		for _, m := range read.Missing {
			missing = append(missing, m.Peer)
		}
		return nil, fault.New(refusal.Code, "%s; the backup lacks %s", refusal.Detail, strings.Join(missing, ", "))
	}
	if err != nil {
		return nil, err
	}
	return choice, Write(out, choice.State, read.Taken, x.module)
}

// extraction keeps the modules, and what each peer had of one name, in a private folder.
type extraction struct {
	name, dir string
	stores    map[string]Store
	closers   []func() error
}

func (x *extraction) keepModule(kind string, module []byte) error {
	return os.WriteFile(filepath.Join(x.dir, wasm.FileOf(kind)), module, 0o600)
}

func (x *extraction) module(kind string) ([]byte, error) {
	module, err := os.ReadFile(filepath.Join(x.dir, wasm.FileOf(kind)))
	if errors.Is(err, os.ErrNotExist) {
		return nil, fault.New(fault.UnknownKind, "the backup lacks the module %s, which agent %q runs", kind, x.name)
	}
	return module, err
}

func (x *extraction) keepRecords(peer string, next store.Records) error {
	record, parts := []byte(wire.RecordPrefix+x.name), []byte(wire.VersionKey(x.name))
	dir := filepath.Join(x.dir, "peers", backup.Folder(peer))
	err := store.Create(dir, func() (key, value []byte, err error) {
		for {
			if key, value, err = next(); err != nil || bytes.Equal(key, record) || bytes.HasPrefix(key, parts) {
				return key, value, err
			}
			if bytes.Compare(key, parts) > 0 {
				return nil, nil, io.EOF
			}
		}
	})
	if err != nil {
		return err
	}
	s, err := store.Open(dir)
	if err != nil {
		return err
	}
	snapshot, err := s.Snapshot()
	if err != nil {
		return errors.Join(err, s.Close())
	}
	x.stores[peer] = snapshot
	x.closers = append(x.closers, func() error {
		snapshot.Close()
		return s.Close()
	})
	return nil
}

func (x *extraction) close() (err error) {
	for _, closer := range x.closers {
		err = errors.Join(err, closer())
	}
	return errors.Join(err, os.RemoveAll(x.dir))
}
