// Package wire defines what peers send to each other and what they store, and
// its encoding.
//
// The encoding is that of Protocol Buffers, with structs as groups and fields in
// ascending order. Each type has one function that lists its fields, and serves
// to encode and to decode. A field that is absent is zero and one that is unknown
// is skipped, so a later release can add fields; it must never renumber them.
//
// Decoded bytes alias the input. Beside the copies of its strings, a decoder
// allocates at most 64 times the input's length and at most 512 MiB.
package wire

import (
	"errors"
	"math"
	"sync"
	"time"
	"unsafe"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	budgetPerByte = 64
	budgetMax     = 512 << 20
)

var (
	errMalformed = errors.New("malformed encoding")
	errTooMany   = errors.New("a list is too long for its encoding")
)

type field = protowire.Number

// codec appends to buf, or when decoding has read it up to at. Encoding never writes
// to the value, which other goroutines may be reading.
type codec struct {
	buf      []byte
	at       int
	decoding bool
	budget   int
	err      error
}

// codecs are pooled because one escapes to the heap, through the fields function.
var codecs = sync.Pool{New: func() any { return new(codec) }}

func (c *codec) release() {
	*c = codec{}
	codecs.Put(c)
}

func encode[T any](b []byte, v T, fields func(*codec, T)) []byte {
	c, _ := codecs.Get().(*codec)
	defer c.release()
	c.buf = b
	fields(c, v)
	return c.buf
}

func decode[T any](b []byte, v T, fields func(*codec, T)) error {
	c, _ := codecs.Get().(*codec)
	defer c.release()
	c.buf, c.decoding, c.budget = b, true, min(len(b), budgetMax/budgetPerByte)*budgetPerByte
	fields(c, v)
	c.seek(protowire.MaxValidNumber, protowire.VarintType)
	c.require(c.at == len(c.buf))
	return c.err
}

func (c *codec) fail(err error) {
	if c.err == nil {
		c.err = err
	}
	c.at = len(c.buf)
}

// require rejects input that breaks an assumption of the code that will use it.
func (c *codec) require(ok bool) {
	if !ok && c.decoding {
		c.fail(errMalformed)
	}
}

// take consumes the n bytes that a protowire function has read.
func (c *codec) take(n int) bool {
	if n < 0 {
		c.fail(errMalformed)
		return false
	}
	c.at += n
	return true
}

// seek consumes the tag of field f, if it is there, skipping unknown fields
// before it.
func (c *codec) seek(f field, want protowire.Type) bool {
	if c.next(protowire.EncodeTag(f, want)) {
		return true
	}
	for c.at < len(c.buf) {
		num, typ, n := c.peek()
		if n >= 0 && (typ == protowire.EndGroupType || num > f) || !c.take(n) {
			return false
		}
		if num == f {
			c.require(typ == want)
			return c.err == nil
		}
		c.take(protowire.ConsumeFieldValue(num, typ, c.buf[c.at:]))
	}
	return false
}

// next consumes a tag of one byte, if it comes next, as it mostly does.
func (c *codec) next(tag uint64) bool {
	if tag < 0x80 && c.at < len(c.buf) && c.buf[c.at] == byte(tag) {
		c.at++
		return true
	}
	return false
}

func (c *codec) peek() (num field, typ protowire.Type, size int) {
	if c.at < len(c.buf) && c.buf[c.at] < 0x80 && c.buf[c.at] >= 1<<3 {
		return field(c.buf[c.at] >> 3), protowire.Type(c.buf[c.at] & 7), 1
	}
	return protowire.ConsumeTag(c.buf[c.at:])
}

// lacks reports whether the next fields, up to last, are all absent, so that a type
// with many values can pass over those that are rarely set. zero says so for encoding.
func (c *codec) lacks(last field, zero bool) bool {
	if !c.decoding {
		return zero
	}
	if c.at == len(c.buf) {
		return true
	}
	tag := c.buf[c.at]
	return tag < 0x80 && (field(tag>>3) > last || protowire.Type(tag&7) == protowire.EndGroupType)
}

func (c *codec) tag(f field, typ protowire.Type) {
	c.buf = appendVarint(c.buf, protowire.EncodeTag(f, typ))
}

func (c *codec) varint(x uint64) { c.buf = appendVarint(c.buf, x) }

// appendVarint is protowire's, but short enough to be inlined.
func appendVarint(b []byte, x uint64) []byte {
	for ; x >= 0x80; x >>= 7 {
		b = append(b, byte(x)|0x80)
	}
	return append(b, byte(x))
}

func number[T ~uint8 | ~uint64](c *codec, f field, v *T) {
	tag := protowire.EncodeTag(f, protowire.VarintType)
	switch {
	case !c.decoding:
		if *v != 0 {
			c.buf = appendVarint(appendVarint(c.buf, tag), uint64(*v))
		}
	case c.next(tag) || !c.lacks(f, false) && c.seek(f, protowire.VarintType):
		x, n := protowire.ConsumeVarint(c.buf[c.at:])
		c.take(n)
		*v = T(x)
		c.require(uint64(*v) == x)
	}
}

// count is an int that is not negative.
func count(c *codec, f field, v *int) {
	x := uint64(*v)
	number(c, f, &x)
	if c.require(x <= math.MaxInt32); c.decoding {
		*v = int(x)
	}
}

func flag(c *codec, f field, v *bool) {
	var x uint8
	if *v {
		x = 1
	}
	number(c, f, &x)
	if c.decoding {
		*v = x != 0
	}
}

func instant(c *codec, f field, v *time.Time) {
	var x uint64
	if !v.IsZero() {
		x = uint64(v.UnixNano())
	}
	number(c, f, &x)
	if c.decoding && x != 0 {
		*v = time.Unix(0, int64(x))
	}
}

func duration(c *codec, f field, v *time.Duration) {
	x := uint64(*v)
	number(c, f, &x)
	if c.require(x <= math.MaxInt64); c.decoding {
		*v = time.Duration(x)
	}
}

func blob(c *codec, f field, v *[]byte) {
	switch {
	case !c.decoding && len(*v) > 0:
		c.tag(f, protowire.BytesType)
		c.varint(uint64(len(*v)))
		c.buf = append(c.buf, *v...)
	case c.decoding && c.seek(f, protowire.BytesType):
		if b, n := protowire.ConsumeBytes(c.buf[c.at:]); c.take(n) && len(b) > 0 {
			*v = b[:len(b):len(b)]
		}
	}
}

func text[T ~string](c *codec, f field, v *T) {
	if c.decoding {
		var b []byte
		blob(c, f, &b)
		if string(*v) != string(b) {
			*v = T(b)
		}
	} else if *v != "" {
		c.tag(f, protowire.BytesType)
		c.buf = protowire.AppendString(c.buf, string(*v))
	}
}

// group is a nested struct. It is left out if all its fields are zero.
func group[T any](c *codec, f field, v *T, fields func(*codec, *T)) {
	if c.decoding {
		if c.seek(f, protowire.StartGroupType) {
			fields(c, v)
			c.end(f)
		}
		return
	}
	before := len(c.buf)
	element(c, f, v, fields)
	if len(c.buf) == before+2*protowire.SizeTag(f) {
		c.buf = c.buf[:before]
	}
}

// element encodes a group even if it is empty.
func element[T any](c *codec, f field, v *T, fields func(*codec, *T)) {
	c.tag(f, protowire.StartGroupType)
	fields(c, v)
	c.tag(f, protowire.EndGroupType)
}

func (c *codec) end(f field) {
	if c.next(protowire.EncodeTag(f, protowire.EndGroupType)) {
		return
	}
	c.seek(protowire.MaxValidNumber, protowire.VarintType)
	num, typ, n := c.peek()
	c.take(n)
	c.require(num == f && typ == protowire.EndGroupType)
}

// optional is a group that is absent when nil.
func optional[T any](c *codec, f field, v **T, fields func(*codec, *T)) {
	switch {
	case !c.decoding && *v != nil:
		element(c, f, *v, fields)
	case c.decoding && c.seek(f, protowire.StartGroupType) && afford[T](c, 1):
		*v = new(T)
		fields(c, *v)
		c.end(f)
	}
}

// list takes two fields: f is the length, so that the decoder can allocate
// once, and f+1 repeats.
func list[S ~[]T, T any](c *codec, f field, v *S, fields func(*codec, *T)) {
	count := uint64(len(*v))
	number(c, f, &count)
	if c.decoding && count > 0 && afford[T](c, count) {
		// What room a spare has is zero.
		if uint64(cap(*v)) < count {
			*v = make(S, count)
		}
		*v = (*v)[:count]
	}
	for i := range *v {
		if !c.decoding {
			element(c, f+1, &(*v)[i], fields)
			continue
		}
		c.require(c.seek(f+1, protowire.StartGroupType))
		if c.err != nil {
			return
		}
		fields(c, &(*v)[i])
		c.end(f + 1)
	}
}

func afford[T any](c *codec, count uint64) bool {
	var v T
	size := uint64(unsafe.Sizeof(v))
	if count > uint64(c.budget)/max(size, 1) {
		c.fail(errTooMany)
		return false
	}
	c.budget -= int(count * size)
	return true
}
