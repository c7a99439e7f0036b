package wasm

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Config is what a registry works with.
type Config struct {
	// Peer gives the peer's name, which a newcomer learns only by joining.
	Peer    func() string
	Library *Library
	// Sandbox is nil on a peer with WebAssembly off, which only holds modules.
	Sandbox *Sandbox
	// Fetch gets a module from other peers, starting with from unless that is zero.
	Fetch func(ctx context.Context, kind string, from addmemory.Site) ([]byte, error)
	// Changed is called whenever Find would give a new answer. It must not block.
	Changed func(kind string)
}

// Registry loads a peer's modules when they are first needed, and collects them.
// It is safe for concurrent use.
type Registry struct {
	config Config
	ctx    context.Context
	cancel context.CancelFunc
	jobs   sync.WaitGroup

	mu      sync.Mutex
	entries map[string]*entry
	loading int
	// budget is limit.LoadedBytes, unless a test lowers it.
	budget int64
}

type entry struct {
	code   code.Code
	module *Module
	// bytes estimates the memory that the module takes.
	bytes int64
	// busy is set while one job has the entry, and closed when it ends.
	busy chan struct{}
	// retry is when a failure is forgotten.
	touched, retry time.Time
}

// NewRegistry starts each stored module's grace period afresh.
func NewRegistry(config Config) *Registry {
	r := &Registry{config: config, entries: map[string]*entry{}, budget: limit.LoadedBytes}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	for _, kind := range config.Library.Kinds() {
		r.entries[kind] = &entry{touched: time.Now()}
	}
	return r
}

// off is the refusal of a peer with WebAssembly off, or nil.
func (r *Registry) off() *fault.Error {
	if r.config.Sandbox != nil {
		return nil
	}
	return fault.New(fault.UnknownKind, "WebAssembly is off on peer %s; use another, or restart it with --wasm on", r.config.Peer())
}

// Find never blocks. It starts whatever work the module still needs.
func (r *Registry) Find(kind string, from addmemory.Site) code.Code {
	found, _ := r.find(kind, from)
	found.Err = cmp.Or(r.off(), found.Err)
	return found
}

// Hold waits until a module is synced here.
func (r *Registry) Hold(ctx context.Context, kind string, from addmemory.Site) error {
	for {
		found, busy := r.find(kind, from)
		switch {
		case found.Held, busy == nil && found.Err == nil:
			return nil
		case busy == nil:
			return found.Err
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return fault.New(fault.Unavailable, "the module is still being fetched (%v)", ctx.Err())
		}
	}
}

// find also returns the job to wait for, if there is one.
func (r *Registry) find(kind string, from addmemory.Site) (_ code.Code, busy <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.touch(kind)
	if e == nil {
		return code.Code{Err: notKind(kind)}, nil
	}
	if !r.settled(e) && e.busy == nil && !e.touched.Before(e.retry) {
		if refusal := r.begin(kind, e, func() error { return r.load(kind, e, from) }); refusal != nil {
			return code.Code{Held: e.code.Held, Err: fault.Of(refusal)}, nil
		}
	}
	return e.code, e.busy
}

func notKind(kind string) *fault.Error {
	return fault.New(fault.UnknownKind, "%.80q names no module; that takes %q and the 64 hex digits of its SHA-256", kind, Prefix)
}

// touch returns nil for a name that no module can have.
func (r *Registry) touch(kind string) *entry {
	e, now := r.entries[kind], time.Now()
	if e == nil {
		if !IsKind(kind) {
			return nil
		}
		for other, e := range r.entries {
			if _, held := r.config.Library.size(other); !held && e.busy == nil && now.After(e.retry) {
				delete(r.entries, other)
			}
		}
		e = &entry{}
		r.entries[kind] = e
	}
	e.touched = now
	return e
}

func (r *Registry) settled(e *entry) bool {
	return e.code.Kind != nil || e.code.Held && r.config.Sandbox == nil
}

// begin gives an entry to a job. The caller holds mu.
func (r *Registry) begin(kind string, e *entry, job func() error) error {
	// One that is stored is never refused, since that would fail its agents' steps.
	switch _, stored := r.config.Library.size(kind); {
	case r.ctx.Err() != nil:
		return fault.New(fault.Unavailable, "the peer is closed")
	case r.loading >= limit.ModuleLoads && !stored:
		return fault.New(fault.Overloaded, "the peer is loading %d modules already; try again shortly", limit.ModuleLoads)
	}
	r.loading++
	e.busy, e.code.Err = make(chan struct{}), nil
	r.jobs.Go(func() {
		failure := job()
		r.change(kind, func() {
			r.loading--
			close(e.busy)
			e.busy, e.code.Err, e.retry = nil, fault.Of(failure), time.Time{}
			if failure != nil && e.code.Held {
				e.retry = time.Now().Add(limit.CompileRetry)
			} else if failure != nil {
				e.retry = time.Now().Add(limit.FetchRetry)
			}
		})
	})
	return nil
}

func (r *Registry) change(kind string, apply func()) {
	r.mu.Lock()
	apply()
	r.mu.Unlock()
	r.config.Changed(kind)
}

func (r *Registry) load(kind string, e *entry, from addmemory.Site) error {
	module, failure := r.config.Library.get(kind)
	if module == nil && failure == nil {
		r.change(kind, func() { e.code.Held = false })
		module, failure = r.fetch(kind, from)
	}
	if failure != nil {
		return failure
	}
	if r.change(kind, func() { e.code.Held = true }); r.config.Sandbox == nil {
		return nil
	}
	compiled, failure := r.config.Sandbox.Compile(r.ctx, module, r.config.Library.path(kind, cacheSuffix))
	// Even one that failed to start has left its code.
	if cached := r.config.Library.countCache(kind); failure == nil {
		r.ready(e, compiled, int64(len(module))+cached)
	}
	return failure
}

func (r *Registry) fetch(kind string, from addmemory.Site) ([]byte, error) {
	if full := r.config.Library.room(0); full != nil {
		return nil, full
	}
	module, failure := r.config.Fetch(r.ctx, kind, from)
	if failure != nil {
		return nil, failure
	}
	if KindOf(module) != kind {
		return nil, fault.New(fault.UnknownKind, "what was fetched as the module %s has another hash", kind)
	}
	return module, r.config.Library.put(kind, module)
}

func (r *Registry) ready(e *entry, m *Module, bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e.module, e.code = m, code.Code{Kind: m.Handle, Recovery: m.Recovery(), Held: true}
	e.bytes, e.touched = bytes+int64(m.heldBytes()), time.Now()
	r.unload()
}

// Add compiles a module and, unless it is refused, stores it. The work goes on if
// the context ends, so module must not be changed.
func (r *Registry) Add(ctx context.Context, module []byte) (kind string, _ error) {
	if off := r.off(); off != nil {
		return "", off
	}
	kind = KindOf(module)
	outcome := make(chan error, 1)
	for {
		busy, refusal := r.offer(kind, module, outcome)
		if busy == nil {
			return kind, refusal
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return "", fault.New(fault.Unavailable, "the module is still being compiled (%v); upload it again", ctx.Err())
		}
		if len(outcome) > 0 {
			return kind, <-outcome
		}
	}
}

// offer returns what to wait for, which may be another's job, or nil.
func (r *Registry) offer(kind string, module []byte, outcome chan<- error) (busy <-chan struct{}, refusal error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.touch(kind)
	if !r.settled(e) && e.busy == nil {
		refusal = r.begin(kind, e, func() error {
			failure := r.admit(kind, e, module)
			outcome <- failure
			return failure
		})
	}
	return e.busy, refusal
}

func (r *Registry) admit(kind string, e *entry, module []byte) error {
	library := r.config.Library
	stored, failure := library.get(kind)
	if stored == nil && failure == nil {
		failure = library.room(len(module))
	}
	if failure != nil {
		return failure
	}
	compiled, failure := r.config.Sandbox.Compile(r.ctx, module, library.path(kind, cacheSuffix))
	if failure == nil && stored == nil {
		if failure = library.put(kind, module); failure != nil {
			compiled.Close()
		}
	}
	if failure != nil && stored == nil {
		_ = library.remove(kind) // The next start clears away a cache without a module.
	} else if cached := library.countCache(kind); failure == nil {
		r.ready(e, compiled, int64(len(module))+cached)
	}
	return failure
}

// Collect removes the modules that are not in use, and that nobody has asked for
// since the given time. It returns their kinds.
func (r *Registry) Collect(inUse func(kind string) bool, since time.Time) (removed []string, failure error) {
	r.mu.Lock()
	r.unload()
	r.mu.Unlock()
	for _, kind := range r.config.Library.Kinds() {
		e := r.beginRemoval(kind, inUse(kind), since)
		if e == nil {
			continue
		}
		if e.module != nil {
			e.module.Close()
		}
		if failure = r.config.Library.remove(kind); failure == nil {
			removed = append(removed, kind)
		}
		// Whoever has asked meanwhile asks again, and so starts a fetch.
		r.change(kind, func() {
			close(e.busy)
			e.busy, e.module, e.retry = nil, nil, time.Time{}
		})
		if failure != nil {
			break
		}
	}
	return removed, failure
}

// beginRemoval takes an entry out of service, or returns nil.
func (r *Registry) beginRemoval(kind string, inUse bool, since time.Time) *entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entries[kind]
	if e == nil || e.busy != nil {
		return nil
	}
	if inUse {
		// The grace period runs from the end of its use.
		e.touched = time.Now()
	}
	if inUse || e.touched.After(since) {
		return nil
	}
	e.busy, e.code = make(chan struct{}), code.Code{}
	return e
}

// Close fails the steps under way and frees the modules. It waits for the compiler,
// which cannot be interrupted. No Collect may be under way.
func (r *Registry) Close() {
	r.mu.Lock() // so that no job begins after this
	r.cancel()
	r.mu.Unlock()
	r.jobs.Wait()
	r.mu.Lock()
	entries := r.entries
	r.entries = map[string]*entry{}
	r.mu.Unlock()
	for _, e := range entries {
		if e.module != nil {
			e.module.Close()
		}
	}
}
