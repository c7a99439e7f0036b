package wire

import "encoding/binary"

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

// CutFrame splits the encoding of its first frame from a bundle. If the bundle is cut short
// there, that is empty, and so does not decode.
func CutFrame(bundle []byte) (frame, rest []byte) {
	if len(bundle) < lengthBytes || int64(binary.BigEndian.Uint32(bundle)) > int64(len(bundle)-lengthBytes) {
		return nil, nil
	}
	end := lengthBytes + int(binary.BigEndian.Uint32(bundle))
	return bundle[lengthBytes:end:end], bundle[end:]
}
