package wasm

import "github.com/fpnode/fpnode/internal/limit"

// The instructions that the rewrite tells apart.
const (
	opUnreachable  = 0x00
	opNop          = 0x01
	opBlock        = 0x02
	opLoop         = 0x03
	opIf           = 0x04
	opElse         = 0x05
	opEnd          = 0x0b
	opBr           = 0x0c
	opBrIf         = 0x0d
	opBrTable      = 0x0e
	opReturn       = 0x0f
	opCall         = 0x10
	opCallIndirect = 0x11
	opDrop         = 0x1a
	opSelect       = 0x1b
	opLocalGet     = 0x20
	opLocalSet     = 0x21
	opLocalTee     = 0x22
	opGlobalGet    = 0x23
	opGlobalSet    = 0x24
	opFirstAccess  = 0x28
	opFirstStore   = 0x36
	opI32Store8    = 0x3a
	opLastAccess   = 0x3e
	opMemorySize   = 0x3f
	opMemoryGrow   = 0x40
	opI32Const     = 0x41
	opI64Const     = 0x42
	opF32Const     = 0x43
	opF64Const     = 0x44
	opFirstNumeric = 0x45
	opI32Eqz       = 0x45
	opI32LtS       = 0x48
	opI32LtU       = 0x49
	opI32GtU       = 0x4b
	opF32Eq        = 0x5b
	opF64Eq        = 0x61
	opI32Add       = 0x6a
	opI32Sub       = 0x6b
	opI32Or        = 0x72
	opI32ShrU      = 0x76
	opF32Ceil      = 0x8d
	opF32Max       = 0x97
	opF64Ceil      = 0x9b
	opF64Max       = 0xa5
	opI32WrapI64   = 0xa7
	opF32Demote    = 0xb6
	opF64Promote   = 0xbb
	opLastNumeric  = 0xc4
	opExtended     = 0xfc

	noResult = 0x40
)

// What follows opExtended, after the saturating conversions.
const (
	opMemoryInit = 8 + iota
	opDataDrop
	opMemoryCopy
	opMemoryFill
	opTableInit
	opElemDrop
	opTableCopy
)

const (
	// fuelSlice is the work between two visits to the host, which looks at the clock
	// and lets Go preempt the goroutine. A unit is a byte of code, or four bytes copied.
	fuelSlice = 1 << 21
	// overflowed is the depth that a guest leaves behind when its calls nest too deep.
	overflowed = -1

	// The rewrite adds three globals: the fuel, the depth, and the bitwise or of all
	// depths, which tells the host roughly how large the stack has been.
	meterGlobals = 3
	// liveGlobals and liveLocals count what the meter keeps alive across a branch.
	liveGlobals, liveLocals = 2, 2
)

// addedLocals declares those that follow a function's own: its depth, two operands of a
// write, and one of each type for scratch.
var addedLocals = []byte{4, i32, 1, i64, 1, f32, 1, f64}

var refuelFunction = hostFunction{typed("", "i"), func(_ *call, stack []uint64) { stack[0] = fuelSlice }}

func (w *rewriter) fuelGlobal() uint32   { return uint32(w.globals) }
func (w *rewriter) depthGlobal() uint32  { return uint32(w.globals) + 1 }
func (w *rewriter) depthsGlobal() uint32 { return uint32(w.globals) + 2 }

func (w *rewriter) copyCode(r *reader, out *writer) {
	count := r.count("functions", limit.ModuleItems)
	if int(count) != len(w.functions)-w.imported {
		r.fail("it declares %d functions and defines %d", len(w.functions)-w.imported, count)
	}
	out.u32(count + 1)
	var body writer
	for i := 0; i < int(count) && r.ok(); i++ {
		f := function{rewriter: w, r: r.sized(), out: body[:0], locals: len(w.functions[w.imported+i].params)}
		f.copy()
		body = f.out
		out.sized(body)
	}
	out.sized(rangeMarkerBody())
}

// function rewrites one body. It pays for all of its bytes on entry and at each
// turn of a loop, which is the most that can run before it pays again.
type function struct {
	*rewriter
	r            *reader
	out          writer
	size, locals int
	cost         estimate
	known        knownAddresses
	dispatch     dispatch
}

func (f *function) depthLocal() uint32   { return uint32(f.locals) }
func (f *function) addressLocal() uint32 { return uint32(f.locals) + 1 }
func (f *function) sourceLocal() uint32  { return uint32(f.locals) + 2 }
func (f *function) scratch(valueType byte) uint32 {
	return uint32(f.locals) + 3 + uint32(i32-valueType)
}

func (f *function) copy() {
	r := f.r
	if f.size = len(r.rest); f.size > limit.FunctionBytes {
		r.fail("it has a function of %d bytes, and the limit is %d", f.size, limit.FunctionBytes)
	}
	groups := r.count("locals in a function", limit.FunctionLocals)
	f.out.u32(groups + uint32(len(addedLocals)/2))
	for range groups {
		count := r.count("locals in a function", limit.FunctionLocals)
		f.locals += int(count)
		f.out.u32(count).raw(r.valueType())
	}
	if f.locals > limit.FunctionLocals {
		r.fail("it has %d locals in a function, and the limit is %d", f.locals, limit.FunctionLocals)
	}
	f.out.raw(addedLocals...)

	f.cost.reloads = len(f.mutable) + liveGlobals
	f.cost.variables = f.locals + liveLocals + f.cost.reloads
	f.enter()
	for r.more() {
		f.copyInstruction(r.byte())
	}
	if f.cost.work > limit.FunctionWork {
		r.fail("it has a function of %d bytes and %d locals that is too much to compile; optimise it, or split it up", f.size, f.locals)
	} else if f.work += f.cost.work + f.cost.merging; f.work > limit.ModuleWork {
		r.fail("its functions together are too much to compile; optimise it, or leave some out")
	}
}

// enter adds the frame to the depth of its caller. Each call passes the depth on
// anew, so nothing has to be undone on the way out.
func (f *function) enter() {
	// The size stands for the values that the compiler spills.
	frame := 64 + 8*f.locals + f.size/4
	f.out.raw(opGlobalGet).u32(f.depthGlobal()).raw(opI32Const).signed(int64(frame)).raw(opI32Add, opLocalTee).u32(f.depthLocal())
	f.out.raw(opI32Const).signed(limit.GuestStackBytes).raw(opI32GtU, opIf, noResult)
	f.out.raw(opI32Const).signed(overflowed).raw(opGlobalSet).u32(f.depthGlobal()).raw(opUnreachable, opEnd)
	f.out.raw(opGlobalGet).u32(f.depthsGlobal()).raw(opLocalGet).u32(f.depthLocal()).raw(opI32Or, opGlobalSet).u32(f.depthsGlobal())
	f.payForBody()
}

func (f *function) passDepth() {
	f.out.raw(opLocalGet).u32(f.depthLocal()).raw(opGlobalSet).u32(f.depthGlobal())
}

func (f *function) payForBody() {
	f.out.raw(opGlobalGet).u32(f.fuelGlobal()).raw(opI32Const).signed(int64(f.size))
	f.pay()
}

// payForLength leaves the length of a bulk operation on the stack, where it was.
func (f *function) payForLength() {
	f.out.raw(opLocalTee).u32(f.scratch(i32))
	f.out.raw(opGlobalGet).u32(f.fuelGlobal()).raw(opLocalGet).u32(f.scratch(i32)).raw(opI32Const, 2, opI32ShrU)
	f.pay()
}

// pay takes the fuel and a price from the stack.
func (f *function) pay() {
	f.cost.pay()
	f.out.raw(opI32Sub, opLocalTee).u32(f.scratch(i32)).raw(opGlobalSet).u32(f.fuelGlobal())
	f.out.raw(opLocalGet).u32(f.scratch(i32)).raw(opI32Const, 0, opI32LtS, opIf, noResult)
	f.out.raw(opCall).u32(uint32(f.imported)).raw(opGlobalSet).u32(f.fuelGlobal()).raw(opEnd)
}

func (f *function) copyInstruction(op byte) {
	r, out := f.r, &f.out
	f.cost.instruction(op)
	var local uint32
	switch {
	case op == opElse, op == opEnd:
		f.cost.close(op)
		f.dispatch.intact = min(f.dispatch.intact, f.open())
		out.raw(op)
	case op == opUnreachable, op == opReturn:
		f.cost.here = unreached
		out.raw(op)
	case op == opNop, op == opDrop, op == opSelect:
		out.raw(op)
	case op >= opFirstNumeric && op <= opLastNumeric:
		out.raw(op)
		f.canonicalizeNaN(op)
	case op == opBlock, op == opLoop, op == opIf:
		result := r.signed()
		if op == opLoop && result == noResult-0x80 && f.fast {
			if d, found := findDispatch(r.ahead(), f.open()); found {
				f.dispatch = d
			}
		}
		f.cost.open(op, f.blockType(result))
		if out.raw(op).signed(result); op == opLoop {
			f.payForBody()
		}
	case op == opBr:
		label := f.dispatch.redirect(r.u32(), f.open())
		f.cost.jump(label)
		out.raw(op).u32(label)
		f.cost.here = unreached
	case op == opBrIf:
		out.raw(op).u32(f.label())
		f.cost.lengthen()
	case op == opBrTable:
		f.shortenEntry()
		targets := r.count("branches in a table", uint32(len(r.rest)))
		out.raw(op).u32(targets)
		for range targets + 1 {
			out.u32(f.label())
		}
		f.cost.here = unreached
	case op == opCall:
		f.passDepth()
		if callee := r.index("function", len(f.functions)); r.ok() {
			f.cost.call(f.functions[callee])
			out.raw(op).u32(f.shifted(callee))
		}
	case op == opCallIndirect:
		f.passDepth()
		if t := r.index("type", len(f.types)); r.ok() {
			f.cost.call(f.types[t])
			out.raw(op).u32(t).u32(r.index("table", 1))
		}
	case op == opLocalGet, op == opLocalSet, op == opLocalTee:
		local = r.index("local", f.locals)
		out.raw(op).u32(local)
	case op == opGlobalGet, op == opGlobalSet:
		out.raw(op).u32(r.index("global", f.globals))
	case op >= opFirstAccess && op <= opLastAccess:
		f.copyAccess(op)
	case op == opMemorySize, op == opMemoryGrow:
		if f.copySize(op); op == opMemoryGrow {
			f.cost.call(signature{})
		}
	case op == opI32Const:
		f.dispatch.foresee(r.ahead(), f.open())
		copyConstant(op, r, out.raw(op))
	case op == opExtended:
		f.copyExtended(r.u32())
	case !copyConstant(op, r, out.raw(op)):
		r.fail("it uses the instruction %#x; the sandbox has no vectors, references, threads, exceptions or tail calls", op)
	}
	f.known.follow(op, local)
}

// open counts the blocks around the present instruction.
func (f *function) open() int { return len(f.cost.blocks) }

func (f *function) blockType(code int64) signature {
	switch {
	case code >= 0 && code < int64(len(f.types)):
		return f.types[code]
	case code >= f64-0x80 && code < 0:
		return signature{results: string(rune(code + 0x80))}
	case code != noResult-0x80:
		f.r.fail("it has a block of the unknown type %d", code)
	}
	return signature{}
}

func (f *function) label() uint32 {
	label := f.r.u32()
	f.cost.jump(label)
	return label
}

func (f *function) copyExtended(op uint32) {
	if op >= opMemoryInit && op != opDataDrop && op != opElemDrop {
		f.payForLength()
		f.cost.bulk()
	}
	writesMemory := op == opMemoryInit || op == opMemoryCopy || op == opMemoryFill
	if writesMemory {
		f.moveRange(op)
	}
	r, out := f.r, f.out.raw(opExtended).u32(op)
	switch op {
	case opDataDrop, opElemDrop:
		out.u32(r.u32())
	case opMemoryInit, opTableInit:
		out.u32(r.u32()).u32(r.index("memory or table", 1))
	case opMemoryCopy, opTableCopy:
		out.u32(r.index("memory or table", 1)).u32(r.index("memory or table", 1))
	case opMemoryFill:
		out.u32(r.index("memory", 1))
	}
	switch {
	case writesMemory:
		f.markRange()
	case op > opTableCopy:
		r.fail("it grows, fills or measures a table, and the sandbox has no references")
	case op == opDataDrop, op >= opTableInit:
		f.resettable = false
	}
}

// copyConstant reports whether op is one that a constant follows.
func copyConstant(op byte, r *reader, out *writer) bool {
	switch op {
	case opI32Const:
		out.signed(int64(int32(r.signed())))
	case opI64Const:
		out.signed(r.signed())
	case opF32Const:
		out.raw(r.bytes(4)...)
	case opF64Const:
		out.raw(r.bytes(8)...)
	default:
		return false
	}
	return true
}
