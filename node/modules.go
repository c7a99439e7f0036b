package node

import (
	"bytes"
	"context"
	"path/filepath"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wasm"
)

// Wasm says whether a peer runs WebAssembly modules.
type Wasm string

// The settings for WebAssembly.
const (
	// WasmOn runs modules in a sandbox.
	WasmOn Wasm = "on"
	// WasmOff refuses uploads, and agents that are modules. The peer still keeps and
	// hands on the code of those for which it is a guard or a witness.
	WasmOff Wasm = "off"
)

// Upload checks, compiles and stores a WebAssembly module, and returns its kind,
// which comes from its hash. Any peer can then run that kind, and fetches the
// module when it first needs it. One that no agent uses is dropped after an hour.
func (n *Node) Upload(ctx context.Context, module []byte) (kind string, _ error) {
	if refusal := wasm.CheckSize(len(module)); refusal != nil {
		return "", refusal
	}
	if int64(len(module)) >= n.store.Room() {
		return "", members.NoRoom(n.transport.Self().Name)
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	defer context.AfterFunc(n.closing, cancel)()
	kind, failure := n.modules.Add(ctx, bytes.Clone(module))
	switch {
	case n.closing.Err() != nil:
		return "", n.refusal()
	case failure != nil:
		return "", wait.Explain(ctx, failure)
	}
	return kind, nil
}

// Upgrade gives an agent another kind, between two steps. It keeps its briefcase,
// its timers and its messages, and runs on as it was if its host refuses the kind.
func (n *Node) Upgrade(ctx context.Context, name, kind string) (Agent, error) {
	return n.describe(ctx, site.Request{Name: name, Op: site.Upgrade{Kind: kind}})
}

// openModules comes before the transport starts, since others may ask for one at once.
func (n *Node) openModules(dir string, self addmemory.Site) (err error) {
	if n.library, err = wasm.OpenLibrary(filepath.Join(dir, wasm.LibraryFolder)); err != nil {
		return err
	}
	config := wasm.Config{
		Peer:    func() string { return n.roster.Load().Name(self) },
		Library: n.library,
		Fetch: func(ctx context.Context, kind string, from addmemory.Site) ([]byte, error) {
			return n.admin.FetchModule(ctx, kind, from)
		},
		Changed: func(kind string) { n.queue.post(event{input: site.Fetched{Kind: kind}}) },
	}
	if n.profile.Wasm == WasmOn {
		config.Sandbox = wasm.NewSandbox(n.profile.StepTimeout)
	}
	n.modules = wasm.NewRegistry(config)
	return nil
}

var agentLog = logs.Named("agent")

func logStep(agent, text string) { agentLog.Info("a step logged", "agent", agent, "text", text) }

// collector drops the modules that have been out of use for their grace period.
func (n *Node) collector() {
	for wait.Sleep(n.stopping, limit.ModuleSweep) {
		if err := n.collectModules(time.Now().Add(-limit.ModuleGrace)); err != nil {
			log.Warn("cannot collect unused modules", "err", err.Error())
		}
	}
}

// collectModules spares those asked for since the given time, which covers an agent
// that arrives while the store is read.
func (n *Node) collectModules(since time.Time) error {
	if len(n.library.Kinds()) == 0 {
		return nil
	}
	used, err := site.KindsInUse(n.store)
	if err != nil {
		return err
	}
	removed, failure := n.modules.Collect(func(kind string) bool { return used[kind] }, since)
	for _, kind := range removed {
		log.Info("dropped a module that no agent here uses", "kind", kind)
	}
	if failure != nil {
		return failure
	}
	return nil
}

// closeModules fails the steps of guests, none of which can commit any more. The
// compiler cannot be interrupted, and is left to finish by itself after the deadline.
func (n *Node) closeModules(deadline time.Time) {
	if n.modules != nil {
		wait.Until(deadline, n.modules.Close)
	}
}
