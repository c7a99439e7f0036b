package transport

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
)

// After the hello, a stream is a sequence of byte strings, each preceded by its
// length in four big-endian bytes.
const headerSize = 4

// appendFrame appends f with its header. It leaves buf as it was, and reports
// false, if f is too large.
func appendFrame(buf []byte, f Frame) ([]byte, bool) {
	start := len(buf)
	if room := headerSize + min(max(f.Size(), 0), MaxFrameSize); room <= writeSize {
		buf = slices.Grow(buf, room)
	} else {
		buf = enlarged(buf, start+room+writeSize/16) // Size may be a little low
	}
	buf = f.AppendTo(buf[:start+headerSize])
	size := len(buf) - start - headerSize
	if size > MaxFrameSize {
		return buf[:start], false
	}
	binary.BigEndian.PutUint32(buf[start:], uint32(size))
	return buf, true
}

// enlarged returns a copy of buf with at least the given capacity, all of it
// paged in. The runtime cannot interrupt a copy, so one that faults in hundreds
// of megabytes can hold up the collector, and with it our heartbeats, for seconds.
func enlarged(buf []byte, capacity int) []byte {
	if capacity <= cap(buf) {
		return buf
	}
	grown := make([]byte, capacity)
	for i, page := 0, os.Getpagesize(); i < capacity; i += page {
		grown[i] = 1
	}
	return append(grown[:0], buf...)
}

func declaredSize(header []byte, limit int) (int, error) {
	size := binary.BigEndian.Uint32(header)
	if int64(size) > int64(limit) {
		return 0, fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, size, limit)
	}
	return int(size), nil
}

// frameReader splits a stream into batches of frames.
type frameReader struct {
	// idle is read where the sender may have nothing to say, and paced for the
	// rest of a frame too large for buf. They are the same stream.
	idle, paced io.Reader
	buf         []byte // read but not yet returned
}

// next returns all the frames that have arrived, waiting only if there is none.
// They share one new allocation, of just their size.
func (r *frameReader) next() ([][]byte, error) {
	if r.buf == nil {
		r.buf = make([]byte, 0, readSize)
	}
	for {
		if frames := r.takeWhole(); frames != nil {
			return frames, nil
		}
		if len(r.buf) >= headerSize {
			size, err := declaredSize(r.buf, MaxFrameSize)
			if err != nil {
				return nil, err
			}
			if headerSize+size > cap(r.buf) {
				frame, err := readRest(r.paced, r.buf[headerSize:], size)
				if err != nil {
					return nil, err
				}
				r.buf = r.buf[:0]
				return [][]byte{frame}, nil
			}
		}
		n, err := r.idle.Read(r.buf[len(r.buf):cap(r.buf)])
		if n == 0 && err != nil {
			return nil, err
		}
		r.buf = r.buf[:len(r.buf)+n]
	}
}

// takeWhole removes the whole frames from the front of the buffer.
func (r *frameReader) takeWhole() [][]byte {
	count, end := 0, 0
	for rest := r.buf; len(rest) >= headerSize; rest = r.buf[end:] {
		size := binary.BigEndian.Uint32(rest)
		if int64(size) > int64(len(rest)-headerSize) {
			break
		}
		count, end = count+1, end+headerSize+int(size)
	}
	if count == 0 {
		return nil
	}
	batch := slices.Clone(r.buf[:end])
	r.buf = r.buf[:copy(r.buf, r.buf[end:])]
	frames := make([][]byte, count)
	for i := range frames {
		end := headerSize + int(binary.BigEndian.Uint32(batch))
		frames[i], batch = batch[headerSize:end:end], batch[end:]
	}
	return frames
}

// readRest returns size bytes, of which start has been read already. Its buffer
// grows as bytes really arrive, so a false length costs little.
func readRest(r io.Reader, start []byte, size int) ([]byte, error) {
	buf := start
	for {
		// Sizes divide down from the last, so the final copy is a small one.
		room := size
		for room > max(trustedSize, len(buf)*growthFactor) {
			room = (room + growthFactor - 1) / growthFactor
		}
		grown := enlarged(slices.Clip(buf), room)[:room]
		if _, err := io.ReadFull(r, grown[len(buf):]); err != nil {
			return nil, err
		}
		if buf = grown; room == size {
			return buf, nil
		}
	}
}

// writeBlob writes parts as one byte string.
func writeBlob(w io.Writer, parts ...[]byte) error {
	buf := slices.Concat(append([][]byte{make([]byte, headerSize)}, parts...)...)
	binary.BigEndian.PutUint32(buf, uint32(len(buf)-headerSize))
	_, err := w.Write(buf)
	return err
}

func readBlob(r io.Reader, limit int) ([]byte, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size, err := declaredSize(header[:], limit)
	if err != nil {
		return nil, err
	}
	return readRest(r, nil, size)
}

// message is something that peers say about the cluster itself. Messages are
// rare and hold member records, so they travel as JSON.
type message interface {
	// check reports whether a decoded message is fit to act on.
	check() error
}

func writeMessage(w io.Writer, m message) error {
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return writeBlob(w, text)
}

func readMessage(r io.Reader, limit int, into message) error {
	text, err := readBlob(r, limit)
	if err != nil {
		return err
	}
	return decodeMessage(text, into)
}

func decodeMessage(text []byte, into message) error {
	if err := json.Unmarshal(text, into); err != nil {
		return fmt.Errorf("malformed message: %.200q", err.Error()) // it may repeat the peer's text
	}
	return into.check()
}

// roundTrip sends a question and reads an answer of at most limit bytes.
func roundTrip(stream io.ReadWriter, question message, limit int, answer message) error {
	if err := writeMessage(stream, question); err != nil {
		return err
	}
	return readMessage(stream, limit, answer)
}
