package backup

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
)

// Archive describes one that has been read to its end, and is whole.
type Archive struct {
	Manifest
	Bytes int64
	// Digest tells it from any other.
	Digest [sha256.Size]byte
}

// Visitor is shown an archive's contents, in order. Any of its functions may be nil.
// Nothing that they see is known to be intact until Read has returned.
type Visitor struct {
	Manifest func(*Manifest) error
	Module   func(kind string, module []byte) error
	// Records need not read them all.
	Records func(peer string, next store.Records) error
}

// Verify is Read with no visitor.
func Verify(ctx context.Context, in io.Reader) (Archive, error) { return Read(ctx, in, Visitor{}) }

// Read goes through an archive once. One that is damaged or cut short is fault.Invalid.
func Read(ctx context.Context, in io.Reader, visit Visitor) (Archive, error) {
	r := &reader{input: input{ctx: ctx, in: bufio.NewReaderSize(in, readBytes), digest: sha256.New()}}
	r.tar = tar.NewReader(&r.input)
	archive, err := r.archive(visit)
	if r.input.failure != nil {
		// The fault is not the archive's.
		return Archive{}, r.input.failure
	}
	return archive, err
}

const (
	readBytes  = 64 << 10
	blockBytes = 512
	// trailingBytes is how many zeros may follow an archive, as they do on a tape.
	trailingBytes = 1 << 20
)

// input counts and hashes what is read.
type input struct {
	ctx     context.Context
	in      io.Reader
	digest  hash.Hash
	bytes   int64
	failure error
}

func (i *input) Read(p []byte) (n int, err error) {
	if err = context.Cause(i.ctx); err == nil {
		n, err = i.in.Read(p)
	}
	i.digest.Write(p[:n])
	i.bytes += int64(n)
	if err != nil && !errors.Is(err, io.EOF) {
		i.failure = err
	}
	return n, err
}

// reader is always at the start of an entry's contents.
type reader struct {
	input  input
	tar    *tar.Reader
	header *tar.Header
	buffer []byte
}

func (r *reader) archive(visit Visitor) (a Archive, err error) {
	if r.header, err = r.tar.Next(); err != nil || r.header.Name != manifestEntry {
		return a, fault.New(fault.Invalid, "this is not an fpnode backup, or its start is damaged")
	}
	manifest, err := r.take(manifestEntry, manifestBytes)
	if err != nil {
		return a, err
	}
	if a.Manifest, err = parseManifest(manifest); err == nil && visit.Manifest != nil {
		err = visit.Manifest(&a.Manifest)
	}
	if err != nil {
		return Archive{}, err
	}
	for _, kind := range a.Modules() {
		if err := r.module(kind, visit); err != nil {
			return Archive{}, err
		}
	}
	for _, p := range a.Peers {
		if err := r.records(p.Name, visit); err != nil {
			return Archive{}, err
		}
	}
	r.input.digest.Sum(a.Digest[:0])
	if err := r.end(); err != nil {
		return Archive{}, err
	}
	a.Bytes = r.input.bytes
	return a, nil
}

// contents reads the present entry, which must have that name. They are valid until the next.
func (r *reader) contents(name string, most int64) ([]byte, error) {
	failed := r.header.Name == failureEntry
	switch {
	case failed:
		most = failureBytes
	case r.header.Name != name:
		return nil, damaged("it has %.120q where %s belongs", r.header.Name, name)
	}
	if r.header.Typeflag != tar.TypeReg || r.header.Size > most {
		return nil, damaged("its %s is no plain file of at most %d bytes", name, most)
	}
	r.buffer = slices.Grow(r.buffer[:0], int(r.header.Size))[:r.header.Size]
	if _, err := io.ReadFull(r.tar, r.buffer); err != nil {
		return nil, r.unreadable(err)
	}
	if failed {
		return nil, fault.New(fault.Unavailable, "the backup failed before its end: %s", r.buffer)
	}
	return r.buffer, nil
}

// take is contents, and moves on to the next entry.
func (r *reader) take(name string, most int64) ([]byte, error) {
	data, err := r.contents(name, most)
	if err != nil {
		return nil, err
	}
	if r.header, err = r.tar.Next(); err != nil {
		return nil, r.unreadable(err)
	}
	return data, nil
}

func (r *reader) unreadable(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fault.New(fault.Invalid, "the backup is cut short: it ends after %d bytes", r.input.bytes)
	}
	return damaged("%v near byte %d", err, r.input.bytes)
}

func (r *reader) module(kind string, visit Visitor) error {
	module, err := r.take(moduleEntry(kind), limit.ModuleBytes)
	switch {
	case err != nil:
		return err
	case wasm.KindOf(module) != kind:
		return damaged("the module %s does not have its hash", kind)
	case visit.Module != nil:
		return visit.Module(kind, module)
	}
	return nil
}

func (r *reader) records(peer string, visit Visitor) error {
	pieces := &pieces{reader: r, peer: peer}
	if visit.Records != nil {
		// The options are valid.
		pieces.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(pieceBytes))
		defer pieces.decoder.Close()
		records := &unpacker{in: bufio.NewReaderSize(pieces, readBytes)}
		if err := visit.Records(peer, records.next); err != nil {
			return err
		}
	}
	for pieces.remain() {
		if _, err := pieces.take(); err != nil {
			return err
		}
	}
	return pieces.failure
}

// end requires the checksum, and after it only the zeros that end a tar file.
func (r *reader) end() error {
	want := checksum(r.input.digest)
	got, err := r.contents(checksumEntry, checksumBytes)
	if err != nil {
		return err
	}
	if !bytes.Equal(got, want) {
		return damaged("it does not match its checksum")
	}
	switch rest, err := io.ReadAll(io.LimitReader(&r.input, trailingBytes+1)); {
	case err != nil:
		return err
	case len(rest) < 3*blockBytes-checksumBytes:
		return r.unreadable(io.ErrUnexpectedEOF)
	case len(rest) > trailingBytes || len(bytes.Trim(rest, "\x00")) > 0:
		return damaged("something follows its end")
	}
	return nil
}

// pieces reads one peer's as one run of bytes.
type pieces struct {
	reader  *reader
	peer    string
	taken   int
	decoder *zstd.Decoder
	// unread is the rest of plain.
	plain, unread []byte
	// failure lasts, in case a visitor overlooks it.
	failure error
}

func (p *pieces) remain() bool {
	return p.failure == nil && (p.taken == 0 || p.reader.header.Name == pieceEntry(p.peer, p.taken) || p.reader.header.Name == failureEntry)
}

func (p *pieces) take() (packed []byte, _ error) {
	packed, p.failure = p.reader.take(pieceEntry(p.peer, p.taken), packedBytes)
	p.taken++
	return packed, p.failure
}

func (p *pieces) Read(b []byte) (int, error) {
	for len(p.unread) == 0 && p.remain() {
		packed, err := p.take()
		if err != nil {
			break
		}
		if p.plain, err = p.decoder.DecodeAll(packed, p.plain[:0]); err != nil {
			p.failure = damaged("%s cannot be unpacked: %v", pieceEntry(p.peer, p.taken-1), err)
		}
		p.unread = p.plain
	}
	switch {
	case p.failure != nil:
		return 0, p.failure
	case len(p.unread) == 0:
		return 0, io.EOF
	}
	n := copy(b, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}
