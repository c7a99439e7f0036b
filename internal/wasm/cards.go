package wasm

import (
	"math"
	"slices"

	"github.com/fpnode/fpnode/internal/limit"
)

// The rewrite makes a guest record where it writes, so that only those parts have to be
// restored for the next step. The record is a card table, as in a garbage collector: one
// byte for each card of the guest's memory, set after a write there.
//
// wazero gives a module one memory, so the table lies at its start, and the guest's own
// part follows. The rewrite moves every address of the guest up by the table's size. No
// address can wrap around, so the guest can neither see nor change the table.
const (
	cardShift = 9
	cardBytes = 1 << cardShift
	// markReach is how far a write may extend from the address that was marked for it.
	// The stores to one frame or object thus share a mark.
	markReach = 256

	cardTableBytes = limit.GuestMemoryBytes / cardBytes
	cardTablePages = cardTableBytes / pageBytes

	// outOfBounds is past the end of every memory, and far from wrapping around.
	outOfBounds = 1 << 30
	widestStore = 8
	mostPages   = 1 << 16
)

// movedAddress is where an address or offset of the guest lies in the whole memory.
func movedAddress(address uint32) uint32 { return min(address, outOfBounds) + cardTableBytes }

// movedMaximum leaves a maximum that is invalid as it is.
func movedMaximum(pages uint32) uint32 {
	if pages > mostPages {
		return pages
	}
	return min(pages+cardTablePages, mostPages)
}

// storedTypes has the type of the value that each store takes, from opFirstStore on.
var storedTypes = [...]byte{i32, i64, f32, f64, i32, i32, i64, i64, i64}

// copyAccess copies a load or a store. WebAssembly adds their offset without wrapping.
func (f *function) copyAccess(op byte) {
	alignment, offset := f.r.index("the alignment", 4), f.r.u32()
	near := offset <= markReach-widestStore
	if op < opFirstStore || !f.fast || near && f.known.addressIsMarked() {
		f.out.raw(op).u32(alignment).u32(movedAddress(offset))
		return
	}
	value := f.scratch(storedTypes[op-opFirstStore])
	f.out.raw(opLocalSet).u32(value).raw(opLocalTee).u32(f.addressLocal()).raw(opLocalGet).u32(value)
	f.out.raw(op).u32(alignment).u32(movedAddress(offset))

	// The mark comes second, since only a store that did not trap has a card.
	f.out.raw(opLocalGet).u32(f.addressLocal())
	if near {
		f.known.markAddress()
	} else {
		f.out.raw(opI32Const).signed(int64(int32(offset))).raw(opI32Add)
	}
	markCard(&f.out)
	f.cost.mark()
}

// markCard takes an address of the guest from the stack.
func markCard(out *writer) {
	out.raw(opI32Const, cardShift, opI32ShrU, opI32Const, 1, opI32Store8, 0, 0)
}

// copySize copies memory.size or memory.grow, and leaves the table out of their result.
func (f *function) copySize(op byte) {
	pages := f.scratch(i32)
	f.out.raw(op).u32(f.r.index("memory", 1))
	// A refusal to grow stays -1.
	f.out.raw(opLocalTee).u32(pages).raw(opLocalGet).u32(pages).raw(opI32Const, cardTablePages, opI32Sub)
	f.out.raw(opLocalGet).u32(pages).raw(opI32Const, 0, opI32LtS, opSelect)
}

// moveRange comes before memory.init, memory.copy or memory.fill, and markRange after it.
// The stack has the destination, a source or a value, and the length.
func (f *function) moveRange(op uint32) {
	f.out.raw(opLocalSet).u32(f.scratch(i32)).raw(opLocalSet).u32(f.sourceLocal()).raw(opLocalSet).u32(f.addressLocal())
	f.pushMoved(f.addressLocal())
	if op == opMemoryCopy {
		f.pushMoved(f.sourceLocal())
	} else {
		f.out.raw(opLocalGet).u32(f.sourceLocal())
	}
	f.out.raw(opLocalGet).u32(f.scratch(i32))
}

func (f *function) markRange() {
	if f.fast {
		f.out.raw(opLocalGet).u32(f.addressLocal()).raw(opLocalGet).u32(f.scratch(i32)).raw(opCall).u32(f.rangeMarker())
		f.cost.markRange()
	}
}

// pushMoved is movedAddress for the value of a local.
func (f *function) pushMoved(local uint32) {
	f.out.raw(opLocalGet).u32(local).raw(opI32Const).signed(outOfBounds)
	f.out.raw(opLocalGet).u32(local).raw(opI32Const).signed(outOfBounds).raw(opI32LtU, opSelect)
	f.out.raw(opI32Const).signed(cardTableBytes).raw(opI32Add)
}

// rangeMarker is the index of a function that the rewrite adds after the guest's.
// It marks the cards of a range that has just been written.
func (w *rewriter) rangeMarker() uint32 { return w.shifted(uint32(len(w.functions))) }

var rangeMarkerType = typed("ii", "")

func rangeMarkerBody() writer {
	const address, length, end = 0, 1, 1
	out := writer{0}
	out.raw(opLocalGet, length, opIf, noResult)
	out.raw(opLocalGet, address, opLocalGet, length, opI32Add, opLocalSet, end)
	out.raw(opLoop, noResult, opLocalGet, address)
	markCard(&out)
	// On to the start of the next card.
	out.raw(opLocalGet, address, opI32Const).signed(cardBytes-1).raw(opI32Or, opI32Const, 1, opI32Add, opLocalTee, address)
	out.raw(opLocalGet, end, opI32LtU, opBrIf, 0, opEnd)
	return *out.raw(opEnd, opEnd)
}

// knownAddresses follows straight code to find the stores that need no mark: those
// through a local that has not changed since an earlier store marked it. It forgets
// whatever an instruction that it does not follow might change.
type knownAddresses struct {
	// operands is the top of the stack: the local whose value each has, or unknown.
	operands []uint32
	marked   []uint32
}

const (
	unknown = math.MaxUint32
	// mostKnown bounds both lists, and so the work for each instruction.
	mostKnown = 16
)

// address is the local that holds the address of the store that comes next.
func (k *knownAddresses) address() uint32 {
	if len(k.operands) < 2 {
		return unknown
	}
	return k.operands[len(k.operands)-2]
}

func (k *knownAddresses) addressIsMarked() bool { return slices.Contains(k.marked, k.address()) }

func (k *knownAddresses) markAddress() {
	if local := k.address(); local != unknown && len(k.marked) < mostKnown {
		k.marked = append(k.marked, local)
	}
}

// follow takes each instruction once it has been copied, with its local if it has one.
func (k *knownAddresses) follow(op byte, local uint32) {
	switch {
	case op == opLocalGet:
		k.replace(0, local)
	case op == opLocalSet, op == opLocalTee:
		k.operands = k.operands[:0]
		k.marked = slices.DeleteFunc(k.marked, func(marked uint32) bool { return marked == local })
	case op == opI32WrapI64:
		// It is the only way from a local of 64 bits to an address, so the local stands for that.
	case op == opGlobalGet, op >= opI32Const && op <= opF64Const:
		k.replace(0, unknown)
	case takesTwo(op):
		k.replace(2, unknown)
	case op >= opFirstNumeric && op <= opLastNumeric, op >= opFirstAccess && op < opFirstStore:
		k.replace(1, unknown)
	case op == opLoop, op == opElse, op == opEnd:
		// Other paths join here.
		k.operands, k.marked = k.operands[:0], k.marked[:0]
	default:
		k.operands = k.operands[:0]
	}
}

func (k *knownAddresses) replace(taken int, result uint32) {
	if len(k.operands) == mostKnown {
		k.operands = k.operands[:0]
	}
	k.operands = append(k.operands[:max(len(k.operands)-taken, 0)], result)
}
