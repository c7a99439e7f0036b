package wasm

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"

	w "github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// floatType is f32 or f64, with the values at which processors may differ.
type floatType struct {
	load, store byte
	edges       []uint64
	canonical   uint64
	value       func(bits uint64) float64
}

var (
	float32Type = floatType{
		0x2a, 0x38,
		[]uint64{0, 1 << 31, 0xbf800000, 0x7f800000, 0xff800000, 0x7fc00001, 0xffc00002, 0x7f800003, 0xff800004},
		canonicalNaN32, func(bits uint64) float64 { return float64(math.Float32frombits(uint32(bits))) },
	}
	float64Type = floatType{
		0x2b, 0x39,
		[]uint64{0, 1 << 63, 0xbff << 52, 0x7ff << 52, 0xfff << 52, 0x7ff81 << 44, 0xfff82 << 44, 0x7ff03 << 44, 0xfff04 << 44},
		canonicalNaN64, math.Float64frombits,
	}
)

// apply runs an instruction in a guest, and returns the bits of its result.
func apply(t *testing.T, op byte, operands int, from, to floatType) func(a, b uint64) uint64 {
	const input, read, reply = 0, 1, 2
	code := w.Code(w.Call(input, 0), w.Drop, w.Call(read, 8), w.Push(0))
	for i := range int32(operands) {
		code = w.Code(code, w.Push(8+8*i), []byte{from.load, 0, 0})
	}
	m := compile(t, NewSandbox(patient), w.Module{
		Imports: []string{"fpnode_v1 input i i", "fpnode_v1 read i -", "fpnode_v1 reply ii -"},
		Code:    w.Code(code, []byte{op, to.store, 0, 0}, w.Call(reply, 0, 8)),
	}.Bytes())
	return func(a, b uint64) uint64 {
		result, failure := ask(m.Handle, string(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, a), b)))
		if failure != nil {
			t.Fatal(failure)
		}
		return binary.LittleEndian.Uint64([]byte(result))
	}
}

func TestEveryComputedNaNIsCanonical(t *testing.T) {
	for _, c := range []struct {
		first, last byte
		operands    int
		from, to    floatType
	}{
		{0x8d, 0x91, 1, float32Type, float32Type}, // ceil to sqrt
		{0x92, 0x97, 2, float32Type, float32Type}, // add to max
		{0x9b, 0x9f, 1, float64Type, float64Type},
		{0xa0, 0xa5, 2, float64Type, float64Type},
		{0xb6, 0xb6, 1, float64Type, float32Type},
		{0xbb, 0xbb, 1, float32Type, float64Type},
	} {
		for op := c.first; op <= c.last; op++ {
			run, results := apply(t, op, c.operands, c.from, c.to), []uint64{}
			for _, a := range c.from.edges {
				for _, b := range c.from.edges {
					results = append(results, run(a, b))
				}
			}
			other := func(bits uint64) bool { return bits != c.to.canonical }
			nan := func(bits uint64) bool { return math.IsNaN(c.to.value(bits)) }
			if slices.ContainsFunc(results, func(bits uint64) bool { return nan(bits) && other(bits) }) || !slices.ContainsFunc(results, other) {
				t.Errorf("instruction %#x gave %x", op, slices.Compact(results))
			}
		}
	}
}

func TestNumbersAndMovedNaNsKeepTheirBits(t *testing.T) {
	const div, neg, boxed = 0xa3, 0x9a, 0x7ff0000000000123
	if got := math.Float64frombits(apply(t, div, 2, float64Type, float64Type)(math.Float64bits(1), math.Float64bits(3))); got != 1.0/3 {
		t.Errorf("a third is %v", got)
	}
	if got := apply(t, neg, 1, float64Type, float64Type)(boxed, 0); got != boxed|1<<63 {
		t.Errorf("the negation of %x is %x", boxed, got)
	}
}
