package wasm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/fpnode/fpnode/internal/limit"
)

// instance is a module with a memory. It serves one call at a time.
type instance struct {
	module  *Module
	guest   api.Module
	memory  memory
	globals []api.MutableGlobal
	depth   api.MutableGlobal
}

// snapshot is all that a resettable guest can change, as its initialisation left it.
type snapshot struct {
	size int
	// chunks are nil where the memory is zero, which is quicker to clear than to copy.
	chunks  [][]byte
	globals []uint64
	elapsed time.Duration
}

const chunkBytes = 16 << 10

// instantiate runs none of the guest's code.
func (m *Module) instantiate(c *call) (_ *instance, err error) {
	// Here wazero does not recover the panic with which the memory stops a call.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	in := &instance{module: m}
	in.attach(c)
	ctx := experimental.WithMemoryAllocator(context.Background(),
		experimental.MemoryAllocatorFunc(func(_, _ uint64) experimental.LinearMemory { return &in.memory }))
	if in.guest, err = m.runtime.InstantiateModule(ctx, m.compiled, wazero.NewModuleConfig().WithName("").WithStartFunctions()); err != nil {
		return nil, err
	}
	in.depth = in.guest.ExportedGlobal(depthExport).(api.MutableGlobal)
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
		if _, err := in.run(c, name); err != nil {
			return err
		}
	}
	return nil
}

// run calls an export.
func (in *instance) run(c *call, export string) (result uint32, _ error) {
	var stack [1]uint64
	in.depth.Set(0)
	// A function that was kept would keep the largest stack that it ever had.
	err := in.guest.ExportedFunction(export).CallWithStack(c.context(), stack[:])
	c.flush()
	switch {
	case c.failure != nil:
		return 0, c.failure
	case err == nil:
		return uint32(stack[0]), nil
	case int32(in.depth.Get()) == overflowed:
		return 0, fmt.Errorf("the guest's calls nest too deep for its stack of %d MiB", limit.GuestStackBytes>>20)
	}
	trap, _, _ := strings.Cut(err.Error(), "\n")
	return 0, c.withOutput("the guest trapped (%s)", strings.TrimPrefix(trap, "wasm error: "))
}

func (in *instance) save(c *call) snapshot {
	s := snapshot{size: len(in.memory.bytes), elapsed: c.elapsed}
	zeros := make([]byte, chunkBytes)
	for chunk := range slices.Chunk(in.memory.bytes, chunkBytes) {
		if bytes.Equal(chunk, zeros) {
			chunk = nil
		}
		s.chunks = append(s.chunks, bytes.Clone(chunk))
	}
	for _, global := range in.globals {
		s.globals = append(s.globals, global.Get())
	}
	return s
}

var errResize = errors.New("the guest's memory cannot be reset")

func (in *instance) restore(c *call, s *snapshot) error {
	if len(in.memory.bytes) != s.size {
		in.memory.resetTo = s.size
		in.guest.Memory().Grow(1)
		in.memory.resetTo = 0
		if int(in.guest.Memory().Size()) != s.size || len(in.memory.bytes) != s.size {
			return errResize
		}
	}
	for i, chunk := range s.chunks {
		if part := in.memory.bytes[i*chunkBytes:][:chunkBytes]; chunk == nil {
			clear(part)
		} else {
			copy(part, chunk)
		}
	}
	for i, global := range in.globals {
		global.Set(s.globals[i])
	}
	c.elapsed = s.elapsed
	return nil
}
