package agentfile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
)

// A file begins with the magic, the format in decimal and a newline.
const (
	magic  = "fpnode-agent "
	format = 1
)

// The types of record. Those between the module and the outbox are classes of part.
const (
	headerRecord   = 'H'
	moduleRecord   = 'W'
	folderRecord   = byte(wire.FolderPart)
	keyRecord      = byte(wire.KeyPart)
	noticeRecord   = byte(wire.NoticePart)
	timerRecord    = byte(wire.TimerPart)
	outboxRecord   = 'x'
	checksumRecord = 'z'
)

// A record is its type, the lengths of its name and its value, and those.
const (
	headBytes   = 1 + 4 + 4
	bufferBytes = 64 << 10
)

// Header is the first record, in JSON.
type Header struct {
	Name       string             `json:"name"`
	Kind       string             `json:"kind"`
	Protect    agentrt.Protection `json:"protect"`
	Guards     int                `json:"guards,omitempty"`
	Replicas   int                `json:"replicas,omitempty"`
	Witnesses  []string           `json:"witnesses,omitempty"`
	Optimistic bool               `json:"optimistic,omitempty"`
	// MoveTo is where its last step has asked to go.
	MoveTo string    `json:"move_to,omitempty"`
	Taken  time.Time `json:"taken"`
}

// Spec is what the agent was, but for its place.
func (h *Header) Spec() agentrt.Spec {
	return agentrt.Spec{Kind: h.Kind, Protect: h.Protect, Guards: h.Guards, Replicas: h.Replicas, Witnesses: h.Witnesses, Optimistic: h.Optimistic}
}

// writer keeps its first error.
type writer struct {
	out *bufio.Writer
	sum hash.Hash
	err error
}

func newWriter(out io.Writer) *writer {
	w := &writer{sum: sha256.New()}
	w.out = bufio.NewWriterSize(io.MultiWriter(w.sum, out), bufferBytes)
	_, w.err = fmt.Fprintf(w.out, "%s%d\n", magic, format)
	return w
}

// put reports whether all is well so far.
func (w *writer) put(kind byte, name string, value []byte) bool {
	w.putHead(kind, name, len(value))
	_, w.err = w.out.Write(value)
	return w.err == nil
}

// putHead leaves its error to the next write, as a bufio.Writer does.
func (w *writer) putHead(kind byte, name string, size int) {
	head := binary.BigEndian.AppendUint32(append(w.out.AvailableBuffer(), kind), uint32(len(name)))
	_, _ = w.out.Write(append(binary.BigEndian.AppendUint32(head, uint32(size)), name...))
}

func (w *writer) close() error {
	w.putHead(checksumRecord, "", sha256.Size)
	if err := w.out.Flush(); err != nil {
		return err
	}
	_, _ = w.out.Write(w.sum.Sum(nil))
	return w.out.Flush()
}

// reader gives a record's head, and then reads or skips its value.
type reader struct {
	in *bufio.Reader
	// hashed is in, through sum if that is kept.
	hashed io.Reader
	sum    hash.Hash
}

type head struct {
	kind byte
	name string
	size int
}

// newReader takes nil for a file whose sum has been checked.
func newReader(in io.Reader, sum hash.Hash) (*reader, error) {
	r := &reader{in: bufio.NewReaderSize(in, bufferBytes), sum: sum}
	if r.hashed = r.in; sum != nil {
		r.hashed = io.TeeReader(r.in, sum)
	}
	start, err := r.in.Peek(len(magic) + 8)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	line, _, whole := bytes.Cut(start, []byte("\n"))
	digits, ours := strings.CutPrefix(string(line), magic)
	version, err := strconv.Atoi(digits)
	switch {
	case len(start) == 0:
		return nil, fault.New(fault.Invalid, "the file is empty")
	case bytes.HasPrefix(start, []byte("fpnode-backup")):
		return nil, fault.New(fault.Invalid, "this is the backup of a cluster; take an agent out of it with `fpnode export NAME FILE --from BACKUP`")
	case ours && strings.HasSuffix(digits, "\r"):
		return nil, damaged("its line ends were converted; copy it as a binary file")
	case !ours || !whole || err != nil || version < 1:
		return nil, fault.New(fault.Invalid, "this is not a file that `fpnode export` has written")
	case version > format:
		return nil, fault.New(fault.Invalid, "the file has format %d, and this fpnode reads only up to %d; use a newer one", version, format)
	}
	return r, r.skip(len(line) + 1)
}

func (r *reader) next() (h head, _ error) {
	fixed, err := r.read(headBytes)
	if err != nil {
		return h, err
	}
	nameBytes, size := binary.BigEndian.Uint32(fixed[1:]), binary.BigEndian.Uint32(fixed[5:])
	switch bound, known := bounds[fixed[0]]; {
	case !known:
		return h, damaged("it has a record of the unknown type %q", fixed[0])
	case nameBytes > uint32(bound.name) || size > uint32(bound.value):
		return h, fault.New(fault.TooLarge, "the file is damaged, or breaks a limit: one of its %s has %d bytes and a name of %d, and the limits are %d and %d",
			bound.what, size, nameBytes, bound.value, bound.name)
	}
	name, err := r.read(int(nameBytes))
	return head{fixed[0], string(name), int(size)}, err
}

func (r *reader) read(size int) ([]byte, error) {
	value := make([]byte, size)
	_, err := io.ReadFull(r.hashed, value)
	return value, explainEnd(err)
}

func (r *reader) skip(size int) error {
	_, err := io.CopyN(io.Discard, r.hashed, int64(size))
	return explainEnd(err)
}

// finish follows the head of the checksum.
func (r *reader) finish(h head) error {
	want := r.sum.Sum(nil)
	got, err := r.read(h.size)
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return damaged("its checksum does not match")
	}
	switch _, err := r.in.Peek(1); {
	case err == nil:
		return damaged("something follows its end")
	case errors.Is(err, io.EOF):
		return nil
	default:
		return err
	}
}

func explainEnd(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fault.New(fault.Invalid, "the file is cut short")
	}
	return err
}

func damaged(text string, args ...any) error {
	return fault.New(fault.Invalid, "the file is damaged: "+text, args...)
}
