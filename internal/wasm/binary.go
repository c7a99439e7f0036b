package wasm

import (
	"encoding/binary"
	"fmt"
	"math"
)

// reader decodes part of a module. The readers of one module share its first
// error, after which they all yield zeros.
type reader struct {
	rest []byte
	err  *error
}

func (r *reader) fail(format string, args ...any) {
	if r.rest = nil; *r.err == nil {
		*r.err = fmt.Errorf(format, args...)
	}
}

func (r *reader) ok() bool   { return *r.err == nil }
func (r *reader) more() bool { return r.ok() && len(r.rest) > 0 }

func (r *reader) bytes(n uint32) (taken []byte) {
	if uint64(n) > uint64(len(r.rest)) {
		r.fail("it is cut short or damaged")
		return nil
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *reader) byte() byte {
	if b := r.bytes(1); b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) u32() uint32 {
	value, size := binary.Uvarint(r.rest)
	if size <= 0 || size > binary.MaxVarintLen32 || value > math.MaxUint32 {
		r.fail("it is cut short or damaged")
		return 0
	}
	r.rest = r.rest[size:]
	return uint32(value)
}

func (r *reader) signed() (value int64) {
	for shift := 0; shift < 70; shift += 7 {
		b := r.byte()
		if value |= int64(b&0x7f) << shift; b < 0x80 {
			if b&0x40 != 0 {
				value |= -1 << (shift + 7)
			}
			return value
		}
	}
	r.fail("it has a number that is too long")
	return 0
}

// sized reads something that follows its length.
func (r *reader) sized() *reader { return &reader{r.bytes(r.u32()), r.err} }

func (r *reader) name() string { return string(r.sized().rest) }

// count reads how many there are of something that has a limit.
func (r *reader) count(what string, most uint32) uint32 {
	n := r.u32()
	if n > most {
		r.fail("it has %d %s, and the limit is %d", n, what, most)
	}
	if !r.ok() {
		return 0
	}
	return n
}

// index reads a reference to one of so many things. Without this check a guest
// could reach what the rewrite adds after them.
func (r *reader) index(what string, count int) uint32 {
	i := r.u32()
	if uint64(i) >= uint64(count) {
		r.fail("it refers to %s %d, and has only %d", what, i, count)
		return 0
	}
	return i
}

// The types of values.
const (
	i32 = 0x7f
	i64 = 0x7e
	f32 = 0x7d
	f64 = 0x7c
)

var typeNames = map[byte]string{i32: "i32", i64: "i64", f32: "f32", f64: "f64"}

func (r *reader) valueType() byte {
	t := r.byte()
	if t < f64 || t > i32 {
		r.fail("it uses the value type %#x; the sandbox has no vectors or references", t)
	}
	return t
}

// writer encodes part of a module.
type writer []byte

func (w *writer) raw(b ...byte) *writer {
	*w = append(*w, b...)
	return w
}

func (w *writer) u32(value uint32) *writer {
	*w = binary.AppendUvarint(*w, uint64(value))
	return w
}

func (w *writer) signed(value int64) *writer {
	for ; value < -0x40 || value >= 0x40; value >>= 7 {
		w.raw(byte(value) | 0x80)
	}
	return w.raw(byte(value) & 0x7f)
}

func (w *writer) sized(b []byte) *writer { return w.u32(uint32(len(b))).raw(b...) }
func (w *writer) name(s string) *writer  { return w.sized([]byte(s)) }
