package node

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// importsFolder is beside the store. It has each file from its arrival until its agent runs.
const importsFolder = "imports"

// imports is what the imports at one peer share.
type imports struct {
	dir   string
	kinds agentrt.Kinds
	// files counts their spools, and bytes what is in those.
	files, bytes atomic.Int64
}

// open deletes what a crash has left.
func (all *imports) open(dir string, kinds agentrt.Kinds) error {
	all.dir, all.kinds = filepath.Join(dir, importsFolder), kinds
	return os.RemoveAll(all.dir)
}

// spool keeps a file that can be read only once. It is written and deleted a little at a time,
// since the store's syncs wait for whatever else the disk is doing.
type spool struct {
	all  *imports
	file *os.File
	// room is how much new data the disk can take.
	room         func() int64
	size, synced int64
}

func (all *imports) newSpool(room func() int64) (_ *spool, err error) {
	s := &spool{all: all, room: room}
	if all.files.Add(1) > importsAtOnce {
		err = fault.New(fault.Overloaded, "this peer has %d imports under way; try again shortly", importsAtOnce)
	} else if err = spoolFailure(os.MkdirAll(all.dir, 0o700)); err == nil {
		s.file, err = os.CreateTemp(all.dir, "")
		err = spoolFailure(err)
	}
	if err != nil {
		all.files.Add(-1)
		return nil, err
	}
	return s, nil
}

func (s *spool) Write(p []byte) (int, error) {
	s.size += int64(len(p))
	// The store will need as much again.
	if 2*s.all.bytes.Add(int64(len(p))) >= s.room() {
		return 0, fault.New(fault.DiskFull, "this peer's disk has no room for the file and its agent, and nothing was imported; free some space, or import through another")
	}
	n, err := s.file.Write(p)
	if err == nil && s.size-s.synced >= spoolStepBytes {
		s.synced, err = s.size, s.file.Sync()
	}
	return n, spoolFailure(err)
}

func (s *spool) reread() (io.Reader, error) {
	_, err := s.file.Seek(0, io.SeekStart)
	return s.file, spoolFailure(err)
}

func (s *spool) remove() {
	var err error
	for left := s.synced - spoolStepBytes; left > 0 && err == nil; left -= spoolStepBytes {
		err = errors.Join(s.file.Truncate(left), s.file.Sync())
	}
	if err := errors.Join(s.file.Close(), os.Remove(s.file.Name())); err != nil {
		log.Warn("cannot delete the file of an import; the next start will", "err", err.Error())
	}
	s.all.bytes.Add(-s.size)
	s.all.files.Add(-1)
}

func spoolFailure(err error) error {
	if err == nil {
		return nil
	}
	return fault.New(fault.Unavailable, "this peer cannot keep the file on its disk, and nothing was imported: %v", err)
}
