package backup

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/transport"
)

// format is that of the archives which this build writes.
const format = 1

// The entries of an archive.
const (
	manifestEntry = "fpnode-backup.json"
	checksumEntry = "sha256"
	// failureEntry stands in for all that a backup did not get to write, and says why.
	failureEntry = "FAILED"

	manifestBytes = 128 << 20
	failureBytes  = 4 << 10
)

func moduleEntry(kind string) string { return "modules/" + wasm.FileOf(kind) }

func pieceEntry(peer string, number int) string {
	return fmt.Sprintf("peers/%s/%08d.zst", Folder(peer), number)
}

// Folder is the name of a peer's folder. It is the peer's own, but for "." and "..".
func Folder(peer string) string {
	if peer == "." || peer == ".." {
		return strings.Repeat("%2E", len(peer))
	}
	return peer
}

// Manifest says what an archive holds.
type Manifest struct {
	// Format is that of the archive, and StoreFormat that of its records.
	Format      int       `json:"format"`
	StoreFormat int       `json:"store_format"`
	Taken       time.Time `json:"taken"`
	Peers       []Peer    `json:"peers"`
	Missing     []Missing `json:"missing,omitempty"`
}

// Peer is a member that is in an archive.
type Peer struct {
	Name string `json:"name"`
	// Modules is the kinds whose code it held.
	Modules []string `json:"modules,omitempty"`
}

// Missing is a member that is not in an archive. Nor are its outbox, its dead letters and its place.
type Missing struct {
	Peer   string `json:"peer"`
	Reason string `json:"reason"`
	// Agents counts those that cannot go on without it, and Names has the first of them.
	Agents int      `json:"agents"`
	Names  []string `json:"names,omitempty"`
	// Uncounted is set if there may be more, because the search was cut short.
	Uncounted bool `json:"uncounted,omitempty"`
}

// Names lists the peers that are in the archive.
func (m *Manifest) Names() (names []string) {
	for _, p := range m.Peers {
		names = append(names, p.Name)
	}
	return names
}

// Modules lists each kind that any peer held, in the archive's order.
func (m *Manifest) Modules() (kinds []string) {
	for _, p := range m.Peers {
		kinds = append(kinds, p.Modules...)
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

func parseManifest(data []byte) (m Manifest, _ error) {
	// A later format may have other types under the same names.
	var version struct {
		Format      int `json:"format"`
		StoreFormat int `json:"store_format"`
	}
	if json.Unmarshal(data, &version) == nil && (version.Format > format || version.StoreFormat > store.Format) {
		return m, fault.New(fault.Invalid, "the backup has format %d with records of format %d, and this fpnode reads only up to %d and %d; use a newer one",
			version.Format, version.StoreFormat, format, store.Format)
	}
	err := json.Unmarshal(data, &m)
	if err == nil {
		err = m.check()
	}
	if err != nil {
		return Manifest{}, damaged("its manifest is unfit: %v", err)
	}
	return m, nil
}

func (m *Manifest) check() error {
	if m.Format < 1 || m.StoreFormat < 1 || len(m.Peers) == 0 {
		return errors.New("it has no format or no peer")
	}
	names := m.Names()
	for _, missing := range m.Missing {
		names = append(names, missing.Peer)
	}
	for _, name := range names {
		if err := transport.CheckName(name); err != nil {
			return err
		}
	}
	if len(slices.Compact(slices.Sorted(slices.Values(m.Names())))) < len(m.Peers) {
		return errors.New("it has a peer twice")
	}
	for _, kind := range m.Modules() {
		if !wasm.IsKind(kind) {
			return fmt.Errorf("%.80q is no module's kind", kind)
		}
	}
	return nil
}

func damaged(text string, args ...any) error {
	return fault.New(fault.Invalid, "the backup is damaged: "+text, args...)
}
