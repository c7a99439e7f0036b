package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// stock is a resource with so many things to book. Each is a file in its folder:
// held-TRANSACTION while the step is undecided, and booked-STEP after that.
type stock struct {
	dir  string
	size int
	mu   sync.Mutex
}

func (s *stock) held(tx agentrt.Transaction) string { return filepath.Join(s.dir, "held-"+tx.ID) }

func (s *stock) count(prefix string) int {
	files, _ := fs.Glob(os.DirFS(s.dir), prefix+"*") // The pattern is sound.
	return len(files)
}

// Prepare holds one thing for a step, so that Commit cannot find it gone.
func (s *stock) Prepare(_ context.Context, tx agentrt.Transaction, _ []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	reference := []byte(tx.Step[:6])
	switch {
	case s.count("booked-"+tx.Step) > 0:
		// The step has run before, perhaps at another peer that shares the folder.
		return reference, nil
	case s.count("booked-") >= s.size:
		return nil, errors.New("sold out")
	case s.count("") >= s.size:
		// One may yet be given back, so the journey should try again.
		return nil, fault.New(fault.Conflict, "all that is left is on hold")
	}
	if err := os.WriteFile(s.held(tx), nil, 0o600); err != nil {
		return nil, err
	}
	return reference, s.sync(nil)
}

// Commit names the file after the step, so a step that runs twice books only once.
func (s *stock) Commit(_ context.Context, tx agentrt.Transaction) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sync(os.Rename(s.held(tx), filepath.Join(s.dir, "booked-"+tx.Step)))
}

// Abort gives the thing back.
func (s *stock) Abort(_ context.Context, tx agentrt.Transaction) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sync(os.Remove(s.held(tx)))
}

// sync makes a change durable. A file that is missing has been settled before.
func (s *stock) sync(change error) error {
	if change != nil && !errors.Is(change, fs.ErrNotExist) {
		return change
	}
	dir, err := os.Open(s.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
