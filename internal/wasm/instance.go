package wasm

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/fpnode/fpnode/internal/abi"
	"github.com/fpnode/fpnode/internal/limit"
)

// instance is a module with a memory. It serves one call at a time.
type instance struct {
	module  *Module
	guest   api.Module
	memory  memory
	globals []api.MutableGlobal
	// depth and depths are the meter's.
	depth, depths api.MutableGlobal
	// step is the export, with the stack of its last call. It may be nil.
	step api.Function
	// ctx leads an import to the call under way.
	ctx     context.Context
	results [1]uint64
}

// snapshot is all that a resettable guest can change, as its initialisation left it.
type snapshot struct {
	// size is that of the whole memory.
	size    int
	image   image
	globals []uint64
	elapsed time.Duration
}

// instantiate runs none of the guest's code.
func (m *Module) instantiate(c *call) (_ *instance, err error) {
	// Here wazero does not recover the panic with which the memory stops a call.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	in := &instance{module: m, memory: memory{whole: make([]byte, 0, m.snapshot.size)}}
	in.ctx = context.WithValue(context.Background(), memoryKey{}, &in.memory)
	in.attach(c)
	ctx := experimental.WithMemoryAllocator(context.Background(),
		experimental.MemoryAllocatorFunc(func(_, _ uint64) experimental.LinearMemory { return &in.memory }))
	if in.guest, err = m.runtime.InstantiateModule(ctx, m.compiled, wazero.NewModuleConfig().WithName("").WithStartFunctions()); err != nil {
		return nil, err
	}
	in.depth = in.guest.ExportedGlobal(depthExport).(api.MutableGlobal)
	in.depths = in.guest.ExportedGlobal(depthsExport).(api.MutableGlobal)
	for _, name := range m.mutable {
		in.globals = append(in.globals, in.guest.ExportedGlobal(name).(api.MutableGlobal))
	}
	return in, nil
}

func (in *instance) attach(c *call) { in.memory.call, c.memory = c, &in.memory }

func (in *instance) close() { _ = in.guest.Close(context.Background()) }

// initialize runs the guest's start, which sees no step and so always ends alike.
func (in *instance) initialize(c *call) error {
	step := c.step
	c.step, c.elapsed = nil, time.Second
	defer func() { c.step, c.slept, c.random, c.line, c.stderr = step, 0, nil, nil, nil }()
	for _, name := range in.module.starters {
		if _, err := in.run(c, in.guest.ExportedFunction(name)); err != nil {
			return err
		}
	}
	return nil
}

// runStep keeps the export for the next step, since a new one allocates a stack. A stack
// never shrinks, so one that has grown large is let go.
func (in *instance) runStep(c *call) error {
	if in.step == nil {
		in.step = in.guest.ExportedFunction(abi.Step)
	}
	in.depths.Set(0)
	_, err := in.run(c, in.step)
	if in.depths.Get() >= limit.IdleStackBytes {
		in.step = nil
	}
	return err
}

// run calls an export.
func (in *instance) run(c *call, export api.Function) (result uint32, _ error) {
	in.depth.Set(0)
	err := export.CallWithStack(in.ctx, in.results[:])
	c.flush()
	switch {
	case c.failure != nil:
		return 0, c.failure
	case err == nil:
		return uint32(in.results[0]), nil
	}
	// If wazero's own stack ran out, that may have been between a write and its mark.
	in.memory.markAll()
	in.step = nil
	if int32(in.depth.Get()) == overflowed {
		return 0, fmt.Errorf("the guest's calls nest too deep for its stack of %d MiB", limit.GuestStackBytes>>20)
	}
	trap, _, _ := strings.Cut(err.Error(), "\n")
	return 0, c.withOutput("the guest trapped (%s)", strings.TrimPrefix(trap, "wasm error: "))
}

func (in *instance) save(c *call) snapshot {
	s := snapshot{size: len(in.memory.whole), image: in.memory.save(), elapsed: c.elapsed}
	for _, global := range in.globals {
		s.globals = append(s.globals, global.Get())
	}
	return s
}

var errResize = errors.New("the guest's memory cannot be reset")

// restore undoes the steps since the last restore.
func (in *instance) restore(c *call, s *snapshot) error {
	if !in.module.fast {
		in.memory.markAll()
	}
	// This comes first, so that the part which is cut off is zero.
	in.memory.restore(s.image)
	if err := in.resize(s.size); err != nil {
		return err
	}
	for i, global := range in.globals {
		global.Set(s.globals[i])
	}
	c.elapsed = s.elapsed
	return nil
}

// load gives a new instance the state of a snapshot.
func (in *instance) load(c *call, s *snapshot) error {
	if err := in.resize(s.size); err != nil {
		return err
	}
	in.memory.markAll()
	return in.restore(c, s)
}

func (in *instance) resize(size int) error {
	if len(in.memory.whole) == size {
		return nil
	}
	in.memory.resetTo = size
	in.guest.Memory().Grow(1)
	in.memory.resetTo = 0
	if int(in.guest.Memory().Size()) != size || len(in.memory.whole) != size {
		return errResize
	}
	return nil
}
