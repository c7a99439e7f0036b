package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/term"

	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/store"
)

// privateOutput takes data that only its owner may read. A file gets its name only at
// commit, so a failure leaves an older one as it was. A pipe or a device is written as it is.
type privateOutput struct {
	*os.File
	// path is the name that a file is to get, and empty for the others.
	path string
	// replaces is set if a file has that name already.
	replaces bool
	unsynced int
}

// syncBytes keeps one long sync from holding up a peer on the same disk.
const syncBytes = 4 << 20

func (o *privateOutput) Write(p []byte) (int, error) {
	n, err := o.File.Write(p)
	if o.unsynced += n; err == nil && o.path != "" && o.unsynced >= syncBytes {
		o.unsynced, err = 0, o.Sync()
	}
	return n, err
}

// createPrivate takes "-" for standard output. The caller must defer discard.
func createPrivate(path string) (*privateOutput, error) {
	out, err := openPrivate(path)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		// It may name the temporary file.
		return nil, fmt.Errorf("cannot write %s: %w", path, cause.Err)
	}
	if err == nil && term.IsTerminal(int(out.Fd())) {
		out.discard()
		return nil, cli.Usagef("this is binary and private, so it does not go to a terminal; name a file, or use a pipe")
	}
	return out, err
}

func openPrivate(path string) (out *privateOutput, err error) {
	switch {
	case path == "":
		return nil, cli.Usagef("FILE is empty")
	case namesStdout(path):
		closeStdoutToOthers()
		return &privateOutput{File: os.Stdout}, nil
	}
	out = &privateOutput{}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		out.path = danglingTarget(path)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		out.File, err = os.OpenFile(path, os.O_WRONLY, 0)
		return out, err
	default:
		// A link must stay one.
		if out.path, err = filepath.EvalSymlinks(path); err != nil {
			return nil, err
		}
		out.replaces = info.Size() > 0
	}
	out.File, err = os.CreateTemp(filepath.Dir(out.path), "."+filepath.Base(out.path)+".unfinished-*")
	return out, err
}

// danglingTarget follows links to the file that has yet to be made. Stat has found no loop.
func danglingTarget(path string) string {
	for {
		target, err := os.Readlink(path)
		if err != nil {
			return path
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			// Join would take a ".." back through a link.
			target = dir + target
		}
		path = target
	}
}

func namesStdout(path string) bool {
	named, err := os.Stat(path)
	standard, standardErr := os.Stdout.Stat()
	return path == "-" || err == nil && standardErr == nil && os.SameFile(named, standard)
}

// commit returns once a file would survive a power cut.
func (o *privateOutput) commit() error {
	if o.path == "" {
		if info, err := o.Stat(); err == nil && info.Mode().IsRegular() {
			return o.Sync()
		}
		return nil
	}
	if err := errors.Join(o.Sync(), o.Close()); err != nil {
		return err
	}
	if err := os.Rename(o.Name(), o.path); err != nil {
		return err
	}
	return store.SyncFolder(filepath.Dir(o.path))
}

// discard does no harm after commit.
func (o *privateOutput) discard() {
	if o.File != os.Stdout {
		_ = o.Close()
	}
	if o.path != "" {
		_ = os.Remove(o.Name())
	}
}

// report prints a text, or a value in JSON, where it does not mix with the data.
func (o *privateOutput) report(text string, value any, asJSON bool) (err error) {
	to := os.Stdout
	if o.File == os.Stdout {
		to = os.Stderr
	}
	if asJSON {
		text, err = printableJSON(value)
	}
	if err == nil {
		_, err = fmt.Fprintln(to, text)
	}
	return err
}

func outputName(path string) string {
	if path == "-" {
		return "standard output"
	}
	return path
}
