package wasm

import "encoding/binary"

// WebAssembly leaves the sign and payload of a computed NaN to the processor, and amd64
// and arm64 differ in both. The rewrite replaces each with these.
const (
	canonicalNaN32 = 0x7fc00000
	canonicalNaN64 = 0x7ff8000000000000
)

// canonicalizeNaN follows a numeric instruction. It leaves out those that only move
// bits (abs, neg, copysign and reinterpret), whose results are the same everywhere.
func (f *function) canonicalizeNaN(op byte) {
	switch {
	case op >= opF32Ceil && op <= opF32Max, op == opF32Demote:
		f.unlessEqualToItself(f.scratch(f32), opF32Eq, binary.LittleEndian.AppendUint32([]byte{opF32Const}, canonicalNaN32))
	case op >= opF64Ceil && op <= opF64Max, op == opF64Promote:
		f.unlessEqualToItself(f.scratch(f64), opF64Eq, binary.LittleEndian.AppendUint64([]byte{opF64Const}, canonicalNaN64))
	}
}

// unlessEqualToItself selects, since a branch would cost the compiler far more.
func (f *function) unlessEqualToItself(scratch uint32, equal byte, replacement []byte) {
	f.out.raw(opLocalTee).u32(scratch).raw(replacement...)
	f.out.raw(opLocalGet).u32(scratch).raw(opLocalGet).u32(scratch).raw(equal, opSelect)
}
