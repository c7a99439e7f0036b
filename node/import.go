package node

import (
	"cmp"
	"context"
	"errors"
	"io"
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

// Import starts a new agent on this peer, with the state, the idempotency keys and the timers in a
// file from Export. The messages in its outbox become dead letters in doubt. After any error but
// fault.OutcomeUnknown no agent has started. If the context has no deadline, it waits up to
// MaxWait once the file is read.
func (n *Node) Import(ctx context.Context, file io.Reader, options ImportOptions) (Imported, error) {
	spool, err := n.imports.newSpool(n.store.Room)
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
