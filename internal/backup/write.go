package backup

import (
	"archive/tar"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"hash"
	"io"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
)

// Cluster is where the contents of an archive come from.
type Cluster interface {
	Module(kind string) ([]byte, error)
	// Piece is asked for each of a peer's in turn, from 0, and answers as a Packer does.
	Piece(peer string, number int) (piece []byte, last bool, err error)
}

// Write fills in the manifest's formats, and writes the archive that it describes. If the
// cluster fails, the archive ends with the reason.
func Write(out io.Writer, m Manifest, from Cluster) error {
	m.Format, m.StoreFormat = format, store.Format
	w := &writer{digest: sha256.New(), taken: m.Taken.Truncate(time.Second)}
	w.tar = tar.NewWriter(io.MultiWriter(out, w.digest))
	if err := w.contents(m, from); err != nil {
		reason := fault.Of(err).Detail
		// This fails if the output was at fault.
		_ = w.entry(failureEntry, []byte(reason[:min(len(reason), failureBytes)]))
		return err
	}
	if err := w.header(checksumEntry, checksumBytes); err != nil {
		return err
	}
	if _, err := w.tar.Write(checksum(w.digest)); err != nil {
		return err
	}
	return w.tar.Close()
}

const checksumBytes = 2*sha256.Size + 1

// checksum covers every byte before its own, and so its entry's header too.
func checksum(digest hash.Hash) []byte { return append(hex.AppendEncode(nil, digest.Sum(nil)), '\n') }

type writer struct {
	tar    *tar.Writer
	digest hash.Hash
	taken  time.Time
}

func (w *writer) contents(m Manifest, from Cluster) error {
	manifest, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return err
	}
	if err := w.entry(manifestEntry, append(manifest, '\n')); err != nil {
		return err
	}
	for _, kind := range m.Modules() {
		module, err := from.Module(kind)
		if err == nil {
			err = w.entry(moduleEntry(kind), module)
		}
		if err != nil {
			return err
		}
	}
	for _, p := range m.Peers {
		if err := w.records(p.Name, from); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) records(peer string, from Cluster) error {
	for number := 0; ; number++ {
		piece, last, err := from.Piece(peer, number)
		if err == nil {
			err = w.entry(pieceEntry(peer, number), piece)
		}
		if err != nil || last {
			return err
		}
	}
}

func (w *writer) entry(name string, data []byte) error {
	if err := w.header(name, len(data)); err != nil {
		return err
	}
	_, err := w.tar.Write(data)
	return err
}

func (w *writer) header(name string, size int) error {
	return w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeReg, Name: name, Size: int64(size), Mode: 0o600, ModTime: w.taken})
}
