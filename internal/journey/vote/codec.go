package vote

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// version starts every encoding. Signatures and digests cover encodings, so a value
// has only one, and any change of layout needs a new version.
const version = 1

// Digest is a SHA-256 hash.
type Digest [sha256.Size]byte

// codec appends to buf, or when decoding consumes it. Decoded values share nothing
// with the input, so keeping a small one never pins a large message.
type codec struct {
	buf      []byte
	decoding bool
	failed   bool
}

func encode[T any](v *T, fields func(*codec, *T)) []byte {
	c := codec{buf: []byte{version}}
	fields(&c, v)
	return c.buf
}

func decode[T any](b []byte, fields func(*codec, *T)) (v T, err error) {
	if len(b) == 0 {
		return v, ErrMalformed
	}
	if b[0] != version {
		return v, fmt.Errorf("%w: it is in format %d, and this release reads %d", ErrMalformed, b[0], version)
	}
	c := codec{buf: b[1:], decoding: true}
	fields(&c, &v)
	if c.failed || len(c.buf) > 0 {
		return *new(T), ErrMalformed
	}
	return v, nil
}

func (c *codec) fail() { c.buf, c.failed = nil, true }

func (c *codec) take(n int) []byte {
	if n > len(c.buf) {
		c.fail()
		return nil
	}
	taken := c.buf[:n]
	c.buf = c.buf[n:]
	return taken
}

func number[T ~int | ~int64 | ~uint8](c *codec, v *T, most T) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
		return
	}
	x, n := binary.Uvarint(c.buf)
	if n <= 0 || x > uint64(most) || n > 1 && c.buf[n-1] == 0 {
		c.fail()
		return
	}
	*v, c.buf = T(x), c.buf[n:]
}

func flag(c *codec, v *bool) {
	x := 0
	if *v {
		x = 1
	}
	number(c, &x, 1)
	if c.decoding {
		*v = x == 1
	}
}

func instant(c *codec, v *time.Time) {
	x := v.UnixNano()
	number(c, &x, math.MaxInt64)
	if c.decoding {
		*v = time.Unix(0, x).UTC()
	}
}

func fixed(c *codec, v []byte) {
	if c.decoding {
		copy(v, c.take(len(v)))
	} else {
		c.buf = append(c.buf, v...)
	}
}

func digestFields(c *codec, v *Digest) { fixed(c, v[:]) }

func blob[T ~string | ~[]byte](c *codec, v *T, most int) {
	n := len(*v)
	number(c, &n, most)
	if c.decoding {
		*v = T(append([]byte{}, c.take(n)...))
	} else {
		c.buf = append(c.buf, *v...)
	}
}

// list grows as it reads, so that a false length allocates nothing.
func list[T any](c *codec, v *[]T, most int, fields func(*codec, *T)) {
	n := len(*v)
	number(c, &n, most)
	for i := 0; i < n && !c.failed; i++ {
		if c.decoding {
			*v = append(*v, *new(T))
		}
		fields(c, &(*v)[i])
	}
}

// tagged keeps the signatures and digests of different purposes apart, and apart from
// all else that a libp2p key signs.
func tagged(purpose string, parts ...[]byte) []byte {
	b := append([]byte("fpnode/vote/"+purpose), 0)
	for _, part := range parts {
		b = append(binary.AppendUvarint(b, uint64(len(part))), part...)
	}
	return b
}

func hash(purpose string, parts ...[]byte) Digest { return sha256.Sum256(tagged(purpose, parts...)) }
