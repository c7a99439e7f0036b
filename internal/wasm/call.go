package wasm

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// call is the host's side of one step, or of an instance's initialisation.
type call struct {
	module *Module
	memory *memory
	// step is nil during initialisation.
	step *agentrt.Step
	msg  agentrt.Message

	allowed time.Duration
	// deadline and seen are readings of uptime.
	deadline, seen time.Duration
	// reserved and grown are what it holds of the sandbox's two budgets.
	reserved, grown int64

	// offered is what the import "read" copies.
	offered []byte
	written int
	// failure is why the host ended the call.
	failure error

	// elapsed is the guest's monotonic clock, and slept its share of sleep.
	elapsed, slept time.Duration
	random         *rand.ChaCha8
	// line is the output since the last newline, and stderr the start of all errors.
	line, stderr []byte
}

// memoryKey is that of an instance's memory, in the context of its calls.
type memoryKey struct{}

// stop ends the call from inside a host function. wazero recovers the panic.
func (c *call) stop(cause error) {
	c.failure = cause
	panic(cause)
}

func (c *call) stopf(format string, args ...any) { c.stop(fmt.Errorf(format, args...)) }

var errClosed = errors.New("the peer has unloaded the module")

var processStart = time.Now()

// uptime reads one clock, where time.Now reads two.
func uptime() time.Duration { return time.Since(processStart) }

// checkTime runs before any import that may take long, and the meter makes the guest
// call one often. A long silence is thus a pause of the whole process, and is not held
// against the guest.
func (c *call) checkTime() {
	const shortestPause = 250 * time.Millisecond
	now := uptime()
	if paused := now - c.seen - max(c.allowed/4, shortestPause); paused > 0 {
		c.deadline += paused
	}
	switch c.seen = now; {
	case c.module.ctx.Err() != nil:
		c.stop(errClosed)
	case now > c.deadline:
		// As with any handler that overruns, the step is not repeated.
		c.stop(agentrt.Reject(fmt.Errorf("the guest did not return within %v", c.allowed)))
	}
}

// view returns a range of the guest's memory, without copying it. It marks the
// range, so the caller may write to it.
func (c *call) view(pointer, length uint64) []byte {
	// Only the low half of an i32 on the stack is defined.
	start, size := uint64(uint32(pointer)), uint64(uint32(length))
	guest := c.memory.guest()
	if start+size > uint64(len(guest)) {
		c.stopf("the guest passed a bad pointer: %d bytes at %d, in a memory of %d", size, start, len(guest))
	}
	c.memory.mark(int(start), int(start+size))
	return guest[start : start+size]
}

// text cuts what is far too long for any name, which the step then refuses.
func (c *call) text(pointer, length uint64) string {
	const longest = 64 << 10
	b := c.view(pointer, length)
	return string(b[:min(len(b), longest)])
}

// write counts a change to the briefcase, since a step keeps each for undoing it.
func (c *call) write(bytes int) {
	if c.written += bytes + limit.FolderOverhead; c.written > limit.GuestWriteBytes {
		c.stopf("the guest wrote more than %d MiB in one step", limit.GuestWriteBytes>>20)
	}
}

// print passes the guest's output to the step's log, line by line.
func (c *call) print(output []byte, isError bool) {
	keep := func(kept, more []byte) []byte {
		return append(kept, more[:min(len(more), limit.DetailBytes-len(kept))]...)
	}
	if isError {
		c.stderr = keep(c.stderr, output)
	}
	// The step would drop more lines than these.
	for range limit.StepLogs {
		line, rest, ended := bytes.Cut(output, []byte("\n"))
		if c.line, output = keep(c.line, line), rest; !ended {
			return
		}
		c.flush()
	}
}

func (c *call) flush() {
	if len(c.line) > 0 && c.step != nil {
		c.step.Log(string(c.line))
	}
	c.line = c.line[:0]
}

// withOutput adds what the guest printed as errors, which is where a language's
// runtime says why it gave up.
func (c *call) withOutput(format string, args ...any) error {
	cause := fmt.Sprintf(format, args...)
	if printed := bytes.Fields(c.stderr); len(printed) > 0 {
		cause += ", after printing: " + string(bytes.Join(printed, []byte(" ")))
	}
	return errors.New(cause)
}
