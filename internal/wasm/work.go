package wasm

import "math"

// estimate follows a function's code, and adds up what wazero's compiler will spend
// on it. A unit of work is at most about 250 bytes and a microsecond or two. Invalid
// code never reaches the compiler, so the estimate need not be right for that.
type estimate struct {
	work int64
	// merging is further work, which takes time but no memory.
	merging int64
	// variables counts the locals and mutable globals, and reloads the latter alone.
	variables, reloads int

	// height is that of the operand stack.
	height int
	here   path
	blocks []block
}

// path counts the branches and memory accesses that every way to some point passes.
// At each branch the compiler walks back through the first and copies the second.
type path int

// unreached is the path after a jump, where the compiler skips the code.
const unreached = path(math.MaxInt)

// block is one that is open.
type block struct {
	signature
	op byte
	// base is the stack's height below its parameters.
	base        int
	entry, exit path
}

// The work of an instruction, by how much native code it becomes.
const (
	plainWork    = 4
	checkedWork  = 48
	indirectWork = 80
	bulkWork     = 256
)

// instruction takes any, before the method for its sort, if there is one.
func (e *estimate) instruction(op byte) {
	within := func(first, last byte) bool { return first <= op && op <= last }
	switch {
	case op == opLocalGet, op == opGlobalGet, op == opMemorySize, within(opI32Const, opF64Const):
		e.height++
	case op == opSelect, within(opFirstStore, opLastAccess):
		e.height -= 2
	case op == opIf, op == opBrIf, op == opBrTable, op == opCallIndirect, op == opDrop, op == opLocalSet, op == opGlobalSet:
		e.height--
	case takesTwo(op):
		e.height--
	}
	switch {
	case within(opFirstAccess, opLastAccess):
		e.work += checkedWork / 2
		e.lengthen()
	case op == opCallIndirect:
		e.work += indirectWork
	// The divisions of i32 and of i64, and then all that takes a float.
	case within(0x6d, 0x70), within(0x7f, 0x82), within(0x8b, 0xa6), within(0xa8, 0xab), within(0xae, 0xbb), op == opExtended:
		e.work += checkedWork
	default:
		e.work += plainWork
	}
}

// takesTwo reports whether a numeric instruction has two operands. The others have one.
func takesTwo(op byte) bool {
	within := func(first, last byte) bool { return first <= op && op <= last }
	// The comparisons, and then the arithmetic of i32, i64, f32 and f64.
	return within(0x46, 0x4f) || within(0x51, 0x66) || within(0x6a, 0x78) || within(0x7c, 0x8a) || within(0x92, 0x98) || within(0xa0, 0xa6)
}

// mark is for the code that marks a card: a store and its operands.
func (e *estimate) mark() {
	e.work += checkedWork/2 + 4*plainWork
	e.lengthen()
}

// markRange is for the call that marks many.
func (e *estimate) markRange() {
	e.height += len(rangeMarkerType.params)
	e.call(rangeMarkerType)
}

func (e *estimate) lengthen() {
	if e.here != unreached {
		e.here++
	}
}

// branch pays for all that may be live across one.
func (e *estimate) branch() {
	if e.here == unreached {
		return
	}
	live := int64(e.variables + max(e.height, 0))
	e.work += 4*plainWork + live + int64(e.here)/8
	e.merging += live * live / 256
}

// call pays for the mutable globals too, since each is loaded again after it.
func (e *estimate) call(callee signature) {
	e.work += int64(4*plainWork + 2*(len(callee.params)+len(callee.results)) + e.reloads)
	e.height += len(callee.results) - len(callee.params)
}

// bulk is for an operation on a range, which becomes a loop or a call.
func (e *estimate) bulk() {
	e.work, e.height = e.work+bulkWork, e.height-3
	e.branch()
	e.lengthen()
}

func (e *estimate) open(op byte, t signature) {
	e.branch()
	e.blocks = append(e.blocks, block{t, op, e.height - len(t.params), e.here, unreached})
	// A plain block starts no new stretch of code, and Go nests thousands.
	if op != opBlock {
		e.lengthen()
	}
}

// jump is a branch to the block that so many others are inside of.
func (e *estimate) jump(label uint32) {
	if e.branch(); uint64(label) < uint64(len(e.blocks)) {
		if b := &e.blocks[len(e.blocks)-1-int(label)]; b.op != opLoop {
			b.exit = min(b.exit, e.here)
		}
	}
}

// pay is for the meter's own code: a call inside an if.
func (e *estimate) pay() {
	e.open(opIf, signature{})
	e.call(signature{})
	e.close(opEnd)
}

// close takes an else or an end.
func (e *estimate) close(op byte) {
	last := len(e.blocks) - 1
	if last < 0 {
		return
	}
	b := &e.blocks[last]
	b.exit = min(b.exit, e.here)
	if op == opElse {
		b.op, e.here, e.height = opElse, b.entry, b.base+len(b.params)
	} else {
		if b.op == opIf {
			b.exit = min(b.exit, b.entry)
		}
		e.here, e.height, e.blocks = b.exit, b.base+len(b.results), e.blocks[:last]
	}
	e.lengthen()
}
