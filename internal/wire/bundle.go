package wire

import (
	"encoding/binary"
	"iter"
)

// What crosses a link is a bundle: frames, each after its length in four big-endian bytes.
const lengthBytes = 4

// BundleBytes is the most that small frames add up to in one bundle, so that it fits one of
// the link's reads. A larger frame has a bundle to itself.
const BundleBytes = 63 << 10

// AppendBundled adds a frame to a bundle.
func AppendBundled(bundle []byte, f Frame) []byte {
	start := len(bundle) + lengthBytes
	bundle = AppendFrame(append(bundle, 0, 0, 0, 0), f)
	binary.BigEndian.PutUint32(bundle[start-lengthBytes:], uint32(len(bundle)-start))
	return bundle
}

// Unbundle yields the encoding of each frame. If the bundle is cut short, the last is empty,
// and so does not decode.
func Unbundle(bundle []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := bundle; len(rest) > 0; {
			if len(rest) < lengthBytes || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-lengthBytes) {
				yield(nil)
				return
			}
			end := lengthBytes + int(binary.BigEndian.Uint32(rest))
			if !yield(rest[lengthBytes:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}
