package backup

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/fpnode/fpnode/transport"
)

// A peer's records are one run of bytes: each key and then its value, each after its length
// as a uvarint. That is cut into pieces, which are compressed one by one.
const (
	// pieceBytes is the most that a piece holds, and packedBytes the most that it then takes.
	pieceBytes  = 1 << 20
	packedBytes = 2 * pieceBytes
	// fieldBytes is above any key or value, since each has crossed a link.
	fieldBytes = transport.MaxFrameSize
)

// Source is a peer's records at one moment, as a store.Snapshot has them.
type Source interface {
	Scan(from []byte, visit func(key, value []byte) bool) error
}

// Packer cuts a peer's records into pieces.
type Packer struct {
	source  Source
	encoder *zstd.Encoder
	// unpacked has been read, and from is the key of the first record that has not.
	unpacked  bytes.Buffer
	from      []byte
	exhausted bool
}

// NewPacker starts at the first record.
func NewPacker(source Source) *Packer {
	// The options are valid.
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(pieceBytes))
	return &Packer{source: source, encoder: encoder}
}

// Next returns the next piece, and whether it is the last.
func (p *Packer) Next() (piece []byte, last bool, _ error) {
	if !p.exhausted && p.unpacked.Len() <= pieceBytes {
		p.exhausted = true
		if err := p.source.Scan(p.from, p.add); err != nil {
			return nil, false, err
		}
	}
	piece = p.encoder.EncodeAll(p.unpacked.Next(pieceBytes), nil)
	return piece, p.exhausted && p.unpacked.Len() == 0, nil
}

func (p *Packer) add(key, value []byte) (more bool) {
	if p.unpacked.Len() > pieceBytes {
		p.from, p.exhausted = bytes.Clone(key), false
		return false
	}
	for _, field := range [...][]byte{key, value} {
		p.unpacked.Write(binary.AppendUvarint(p.unpacked.AvailableBuffer(), uint64(len(field))))
		p.unpacked.Write(field)
	}
	return true
}

// unpacker reads the records back.
type unpacker struct {
	in         *bufio.Reader
	key, value bytes.Buffer
}

func (u *unpacker) next() (key, value []byte, _ error) {
	if _, err := u.in.Peek(1); err != nil {
		return nil, nil, err
	}
	for _, field := range [...]*bytes.Buffer{&u.key, &u.value} {
		switch err := u.readField(field); {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return nil, nil, damaged("a record is cut short")
		case err != nil:
			return nil, nil, err
		}
	}
	return u.key.Bytes(), u.value.Bytes(), nil
}

// readField takes memory only for bytes that have come, whatever length they claim.
func (u *unpacker) readField(field *bytes.Buffer) error {
	length, err := binary.ReadUvarint(u.in)
	if err != nil {
		return err
	}
	if length > fieldBytes {
		return damaged("a record claims %d bytes", length)
	}
	for field.Reset(); field.Len() < int(length); {
		part, err := u.in.Peek(min(int(length)-field.Len(), u.in.Size()))
		if err != nil {
			return err
		}
		field.Write(part)
		_, _ = u.in.Discard(len(part)) // They are in the buffer.
	}
	return nil
}
