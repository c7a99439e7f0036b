package wasm

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/abi"
	"github.com/fpnode/fpnode/internal/limit"
)

const features = api.CoreFeaturesV2 &^ api.CoreFeatureSIMD &^ api.CoreFeatureReferenceTypes

// Module is compiled code. All its agents share it, and an idle one holds nothing of it.
type Module struct {
	*program
	sandbox *Sandbox
	kind    string

	// Each module has a runtime and a cache of its own, which go with it.
	cache    wazero.CompilationCache
	runtime  wazero.Runtime
	compiled wazero.CompiledModule
	snapshot snapshot
	recovers bool
	// own is an idle instance that no other module can evict, or nil. A new one costs
	// as much as a thousand steps.
	own atomic.Pointer[instance]

	// ctx ends at Close, which then waits for the steps that hold inUse.
	ctx    context.Context
	cancel context.CancelFunc
	inUse  sync.RWMutex
}

// Compile checks, compiles and initialises a module. The native code is kept in
// cacheDir, which only this peer may be able to write. Its steps fail once ctx ends.
func (s *Sandbox) Compile(ctx context.Context, module []byte, cacheDir string) (*Module, error) {
	if err := s.compilers.Acquire(ctx, 1); err != nil {
		return nil, fault.New(fault.Unavailable, "the module was not compiled: %v", err)
	}
	defer s.compilers.Release(1)
	program, refusal := prepare(module)
	if refusal != nil {
		return nil, refusal
	}
	m := &Module{program: program, sandbox: s, kind: KindOf(module)}
	m.ctx, m.cancel = context.WithCancel(ctx)
	// One that is unloaded is never closed.
	runtime.AddCleanup(m, func(cancel context.CancelFunc) { cancel() }, m.cancel)

	_, absent := os.Stat(cacheDir)
	if refusal = m.compile(cacheDir); refusal != nil && absent == nil && os.RemoveAll(cacheDir) == nil {
		// The cache may have been damaged.
		m.release()
		refusal = m.compile(cacheDir)
	}
	if refusal == nil {
		refusal = m.start()
	}
	if refusal != nil {
		m.Close()
		return nil, refusal
	}
	m.binary = nil
	return m, nil
}

func (m *Module) compile(cacheDir string) (refusal error) {
	defer func() {
		if cause := recover(); cause != nil {
			refusal = refused(fmt.Errorf("the compiler failed on it: %v", cause))
		}
	}()
	cache, err := wazero.NewCompilationCacheWithDir(cacheDir)
	if err != nil {
		return diskFailure(err)
	}
	ctx := context.Background()
	config := wazero.NewRuntimeConfig().WithCoreFeatures(features).WithDebugInfoEnabled(false).WithCompilationCache(cache)
	m.cache, m.runtime = cache, wazero.NewRuntimeWithConfig(ctx, config)
	err = link(ctx, m.runtime, meterModule, map[string]hostFunction{refuel: refuelFunction})
	for name, functions := range imports {
		err = errors.Join(err, link(ctx, m.runtime, name, functions))
	}
	if err == nil {
		m.compiled, err = m.runtime.CompileModule(ctx, m.binary)
	}
	if _, onDisk := errors.AsType[*os.PathError](err); onDisk {
		return diskFailure(err)
	} else if err != nil {
		return refused(err)
	}
	return nil
}

// start initialises the first instance, and takes the snapshot.
func (m *Module) start() error {
	c := m.newCall(limit.GuestStart)
	if err := c.admit(limit.GuestStartBytes); err != nil {
		return fault.New(fault.Overloaded, "%v", err)
	}
	defer c.leave()
	in, err := m.instantiate(c)
	if err != nil {
		return refused(err)
	}
	defer in.close()
	if err = in.initialize(c); err == nil {
		m.snapshot = in.save(c)
	}
	if err == nil && m.asksRecover {
		var answer uint32
		answer, err = in.run(c, in.guest.ExportedFunction(abi.HasRecovery))
		m.recovers = answer != 0
	}
	if err != nil {
		return refused(fmt.Errorf("it failed to start: %w", err))
	}
	return nil
}

func (m *Module) newCall(allowed time.Duration) *call {
	now := uptime()
	return &call{module: m, allowed: allowed, seen: now, deadline: now + allowed}
}

// mostOwnBytes lets the memory of its own instance double once.
func (m *Module) mostOwnBytes() int { return 2 * m.snapshot.size }

// heldBytes bounds the memory that it holds between steps, beside its code.
func (m *Module) heldBytes() int { return m.snapshot.size + m.mostOwnBytes() }

// Recovery is the module's recovery action, or nil if it has none.
func (m *Module) Recovery() agentrt.Kind {
	if !m.recovers {
		return nil
	}
	return m.Handle
}

// Handle is the module as an agentrt.Kind.
func (m *Module) Handle(step *agentrt.Step, msg agentrt.Message) error {
	c := m.newCall(m.sandbox.stepTime)
	c.step, c.msg = step, msg
	m.inUse.RLock()
	defer m.inUse.RUnlock()
	if m.ctx.Err() != nil {
		return errClosed
	}
	if err := c.admit(m.snapshot.size); err != nil {
		return err
	}
	defer c.leave()
	in, err := m.pristine(c)
	if err != nil {
		return err
	}
	defer m.sandbox.retire(in)
	return in.runStep(c)
}

// pristine returns an instance in the state that initialisation leaves.
func (m *Module) pristine(c *call) (*instance, error) {
	if in := m.sandbox.take(m); in != nil {
		if in.attach(c); in.restore(c, &m.snapshot) == nil {
			return in, nil
		}
		in.close()
	}
	in, err := m.instantiate(c)
	if err != nil {
		return nil, err
	}
	if m.resettable {
		err = in.load(c, &m.snapshot)
	} else {
		err = in.initialize(c)
	}
	if err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

// Close fails the steps under way, and frees the code.
func (m *Module) Close() {
	m.cancel()
	m.inUse.Lock()
	defer m.inUse.Unlock()
	m.closeIdle()
	m.release()
}

func (m *Module) closeIdle() {
	for in := m.sandbox.take(m); in != nil; in = m.sandbox.take(m) {
		in.close()
	}
}

func (m *Module) release() {
	if m.runtime != nil {
		// They hold nothing but memory.
		_, _ = m.runtime.Close(context.Background()), m.cache.Close(context.Background())
	}
	m.runtime, m.cache, m.compiled, m.snapshot = nil, nil, nil, snapshot{}
}
