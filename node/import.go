package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/agentfile"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wasm"
)

// ImportOptions says how an imported agent differs from the exported one.
type ImportOptions struct {
	// As is its name.
	As string
	// Protect is its level, with that level's defaults.
	Protect Protection
}

// Imported is an agent that has been imported, and what its file held.
type Imported struct {
	Agent Agent    `json:"agent"`
	File  Exported `json:"file"`
}

// importsFolder is beside the store. It has each file from its arrival until its agent runs.
const importsFolder = "imports"

// imports is what the imports at one peer share.
type imports struct {
	dir   string
	kinds agentrt.Kinds
	turns chan struct{}
}

// open deletes what a crash has left.
func (all *imports) open(dir string, kinds agentrt.Kinds) error {
	*all = imports{dir: filepath.Join(dir, importsFolder), kinds: kinds, turns: make(chan struct{}, importsAtOnce)}
	return os.RemoveAll(all.dir)
}

// Import starts a new agent on this peer, with the state, the idempotency keys and the timers in a
// file from Export. The messages in its outbox become dead letters in doubt. After any error but
// fault.OutcomeUnknown no agent has started. If the context has no deadline, it waits up to
// MaxWait once the file is read.
func (n *Node) Import(ctx context.Context, file io.Reader, options ImportOptions) (Imported, error) {
	select {
	case n.imports.turns <- struct{}{}:
		defer func() { <-n.imports.turns }()
	default:
		return Imported{}, fault.New(fault.Overloaded, "this peer has %d imports under way; try again shortly", importsAtOnce)
	}
	spool, err := n.imports.newSpool()
	if err != nil {
		return Imported{}, err
	}
	defer spool.remove()

	var name string
	var spec Spec
	contents, err := agentfile.Check(io.TeeReader(untilDone{ctx, file}, spool), func(header *agentfile.Header) (err error) {
		name, spec, err = n.planImport(ctx, header, options)
		return err
	})
	if err != nil {
		return Imported{}, err
	}
	kept, err := spool.reread()
	if err != nil {
		return Imported{}, err
	}
	state, err := contents.Import(kept, name, spec)
	if err != nil {
		return Imported{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, MaxWait)
	defer cancel()
	if contents.Module != nil {
		if _, err := n.Upload(ctx, contents.Module); err != nil {
			return Imported{}, err
		}
	}
	agent, err := n.describe(ctx, site.Request{Name: name, Op: site.Import(state)})
	if errors.Is(err, fault.NameTaken) {
		err = nameTaken(name)
	}
	if err != nil {
		return Imported{}, err
	}
	return Imported{Agent: agent, File: exportedOf(contents)}, nil
}

// planImport finds what it can before a large file has been read for nothing.
func (n *Node) planImport(ctx context.Context, header *agentfile.Header, options ImportOptions) (name string, spec Spec, err error) {
	if name, err = agentrt.CheckName(cmp.Or(options.As, header.Name)); err != nil {
		return "", spec, err
	}
	spec = header.Spec()
	if options.Protect != "" {
		spec = Spec{Kind: spec.Kind, Protect: options.Protect, Optimistic: spec.Optimistic}
	}
	// Another cluster has other peers.
	spec.Witnesses = slices.DeleteFunc(slices.Clone(spec.Witnesses), func(peer string) bool {
		_, err := n.roster.Load().FindCurrent(peer)
		return err != nil
	})
	if spec, err = spec.Check(); err != nil {
		return "", spec, err
	}
	if !wasm.IsKind(spec.Kind) && n.imports.kinds[spec.Kind] == nil {
		return "", spec, fault.New(fault.UnknownKind, "peer %s has no kind %.64q; import through a peer that has it", n.Info().Name, spec.Kind)
	}
	// Only the claim settles it, so any other answer will do.
	ctx, cancel := context.WithTimeout(ctx, nameCheckWait)
	defer cancel()
	if _, err := n.Locate(ctx, name); err == nil {
		return "", spec, nameTaken(name)
	}
	return name, spec, nil
}

func nameTaken(name string) error {
	return fault.New(fault.NameTaken, "an agent named %q exists; stop it, or import under another name with --as (?as=)", name)
}

// untilDone ends a read between two calls.
type untilDone struct {
	ctx context.Context
	io.Reader
}

func (r untilDone) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, wait.Explain(r.ctx, fault.New(fault.Unavailable, "the file was not read in time, and nothing was imported"))
	}
	return r.Reader.Read(p)
}

// spool keeps a file that can be read only once.
type spool struct{ file *os.File }

func (all *imports) newSpool() (*spool, error) {
	if err := os.MkdirAll(all.dir, 0o700); err != nil {
		return nil, spoolFailure(err)
	}
	file, err := os.CreateTemp(all.dir, "")
	if err != nil {
		return nil, spoolFailure(err)
	}
	return &spool{file}, nil
}

func (s *spool) Write(p []byte) (int, error) {
	n, err := s.file.Write(p)
	return n, spoolFailure(err)
}

func (s *spool) reread() (io.Reader, error) {
	_, err := s.file.Seek(0, io.SeekStart)
	return s.file, spoolFailure(err)
}

func (s *spool) remove() {
	if err := errors.Join(s.file.Close(), os.Remove(s.file.Name())); err != nil {
		log.Warn("cannot delete the file of an import; the next start will", "err", err.Error())
	}
}

func spoolFailure(err error) error {
	if err == nil {
		return nil
	}
	return fault.New(fault.Unavailable, "this peer cannot keep the file on its disk, and nothing was imported: %v", err)
}
