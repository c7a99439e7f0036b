package backup

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type records map[string]string

func (r records) Scan(from []byte, visit func(key, value []byte) bool) error {
	for _, key := range slices.Sorted(maps.Keys(r)) {
		if key >= string(from) && !visit([]byte(key), []byte(r[key])) {
			break
		}
	}
	return nil
}

const module = "\x00asm, as far as an archive cares"

// cluster fails for a peer that it lacks.
type cluster map[string]*Packer

func (cluster) Module(string) ([]byte, error) { return []byte(module), nil }

func (c cluster) Piece(peer string, _ int) ([]byte, bool, error) {
	if c[peer] == nil {
		return nil, false, errors.New("peer " + peer + " has died")
	}
	return c[peer].Next()
}

// archiveOf gives the module to the first peer.
func archiveOf(t *testing.T, peers map[string]records) []byte {
	t.Helper()
	m, from := Manifest{Taken: time.Unix(1_800_000_000, 0)}, cluster{}
	for _, name := range slices.Sorted(maps.Keys(peers)) {
		m.Peers, from[name] = append(m.Peers, Peer{Name: name}), NewPacker(peers[name])
	}
	m.Peers[0].Modules = []string{wasm.KindOf([]byte(module))}
	var out bytes.Buffer
	check(t, Write(&out, m, from))
	return out.Bytes()
}

func stored(t *testing.T, dir string) records {
	t.Helper()
	s, err := store.Options{MustExist: true}.Open(dir)
	check(t, err)
	all := records{}
	check(t, s.Scan(nil, nil, func(key, value []byte) bool {
		all[string(key)] = string(value)
		return true
	}))
	check(t, s.Close())
	return all
}

func into(dir string) func(*Manifest) (string, error) {
	return func(*Manifest) (string, error) { return dir, nil }
}

func TestAnArchiveUnpacksToWhatWentIn(t *testing.T) {
	noise := make([]byte, 5*pieceBytes/2)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	peers := map[string]records{
		"..":    {"empty": "", "k": "v"},
		"exact": {"k": string(noise[:pieceBytes-5])},
		"large": {"a": "first", "b": string(noise), "c": string(noise[:pieceBytes]), "d": "last"},
	}
	data, dir := archiveOf(t, peers), filepath.Join(t.TempDir(), "into")
	archive, err := Unpack(t.Context(), bytes.NewReader(data), "", into(dir))
	check(t, err)
	if archive.Bytes != int64(len(data)) || len(archive.Peers) != len(peers) {
		t.Errorf("an archive of %d bytes is described as %+v", len(data), archive)
	}
	for name, want := range peers {
		if !maps.Equal(stored(t, filepath.Join(dir, Folder(name))), want) {
			t.Errorf("peer %s has other records", name)
		}
	}
	modules, err := filepath.Glob(filepath.Join(dir, "*", "modules", "*"))
	check(t, err)
	if want := filepath.Join(dir, "%2E%2E", "modules", wasm.FileOf(wasm.KindOf([]byte(module)))); !slices.Equal(modules, []string{want}) {
		t.Errorf("the modules are %q", modules)
	}
	if beside, _ := os.ReadDir(filepath.Dir(dir)); len(beside) != 1 {
		t.Errorf("it wrote outside its folder: %v", beside)
	}

	dir = t.TempDir()
	_, err = Unpack(t.Context(), bytes.NewReader(data), "exact", into(dir))
	check(t, err)
	if made, _ := os.ReadDir(dir); len(made) != 1 || !maps.Equal(stored(t, filepath.Join(dir, "exact")), peers["exact"]) {
		t.Errorf("one peer unpacks to %v", made)
	}
}

func readAllRecords(_ string, next store.Records) error {
	for {
		if _, _, err := next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func TestAChangeOrACutAnywhereIsRefused(t *testing.T) {
	whole := archiveOf(t, map[string]records{"a": {"k": "v"}, "b": {"k": "w"}})
	for _, visit := range []Visitor{{}, {Records: readAllRecords}} {
		refused := func(data []byte) bool {
			_, err := Read(t.Context(), bytes.NewReader(data), visit)
			return errors.Is(err, fault.Invalid)
		}
		if refused(whole) || refused(append(slices.Clone(whole), make([]byte, 4096)...)) {
			t.Fatal("a whole archive is refused")
		}
		if !refused(slices.Concat(whole, whole)) {
			t.Error("two archives pass for one")
		}
		for i := 0; i < len(whole); i += 11 {
			changed := slices.Clone(whole)
			changed[i] ^= 1 << (i % 8)
			if !refused(changed) || !refused(whole[:i]) {
				t.Fatalf("a change or a cut at byte %d of %d is not refused", i, len(whole))
			}
		}
	}
}

func TestAFailedBackupSaysWhy(t *testing.T) {
	var out bytes.Buffer
	err := Write(&out, Manifest{Peers: []Peer{{Name: "a"}, {Name: "b"}}}, cluster{"a": NewPacker(records{"k": "v"})})
	_, read := Verify(t.Context(), &out)
	if err == nil || read == nil || !strings.Contains(read.Error(), "failed before its end: peer b has died") {
		t.Errorf("writing gave %v, and reading %v", err, read)
	}
}

// forge makes an archive with a true checksum out of any entries.
func forge(t *testing.T, manifest string, add func(*writer) error) io.Reader {
	t.Helper()
	var out bytes.Buffer
	w := &writer{digest: sha256.New()}
	w.tar = tar.NewWriter(io.MultiWriter(&out, w.digest))
	check(t, errors.Join(w.entry(manifestEntry, []byte(manifest)), add(w), w.header(checksumEntry, checksumBytes)))
	_, err := w.tar.Write(checksum(w.digest))
	check(t, errors.Join(err, w.tar.Close()))
	return &out
}

type rawRecords []string

func (r rawRecords) Scan(_ []byte, visit func(key, value []byte) bool) error {
	for _, key := range r {
		visit([]byte(key), nil)
	}
	return nil
}

func TestForgedArchivesAreRefused(t *testing.T) {
	const head = `{"format": 1, "store_format": 2, "peers": `
	const onePeer = head + `[{"name": "a"}]}`
	keys := func(keys ...string) func(*writer) error {
		return func(w *writer) error { return w.records("a", cluster{"a": NewPacker(rawRecords(keys))}) }
	}
	piece := func(plain []byte) func(*writer) error {
		return func(w *writer) error {
			return w.entry(pieceEntry("a", 0), NewPacker(nil).encoder.EncodeAll(plain, nil))
		}
	}
	for _, c := range []struct {
		manifest string
		add      func(*writer) error
		want     string
	}{
		{onePeer, keys("k"), ""},
		{head + `[{"name": "../a"}]}`, keys("k"), "invalid peer name"},
		{head + `[{"name": "a"}, {"name": "a"}]}`, keys("k"), "a peer twice"},
		{head + `[{"name": "a", "modules": ["wasm:../../x"]}]}`, keys("k"), "no module's kind"},
		{head + `[]}`, keys("k"), "no peer"},
		{`{"format": 2, "peers": 7}`, keys("k"), "use a newer one"},
		{`{"format": 1, "store_format": 99}`, keys("k"), "use a newer one"},
		{onePeer, func(w *writer) error { return w.entry("../outside", nil) }, `"../outside" where`},
		{onePeer, func(w *writer) error { return errors.Join(keys("k")(w), w.entry("../outside", nil)) }, `"../outside" where`},
		{onePeer, func(w *writer) error {
			return w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeSymlink, Name: pieceEntry("a", 0), Linkname: "../outside"})
		}, "no plain file"},
		{onePeer, keys("l", "k"), "out of place"},
		{onePeer, piece([]byte("\xff\xff\xff\xff\x7f")), "a record claims"},
		{onePeer, piece([]byte("\x01k\x09v")), "a record is cut short"},
		{onePeer, piece(make([]byte, 2*pieceBytes)), "cannot be unpacked"},
	} {
		dir := filepath.Join(t.TempDir(), "into")
		_, err := Unpack(t.Context(), forge(t, c.manifest, c.add), "", into(dir))
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		beside, _ := os.ReadDir(filepath.Dir(dir))
		if slices.ContainsFunc(beside, func(e os.DirEntry) bool { return e.Name() != "into" }) {
			t.Errorf("it wrote outside its folder: %v", beside)
		}
	}
}

// The file stands for the archives that users keep. Never write it again.
func TestFormat1StillUnpacks(t *testing.T) {
	data, err := os.ReadFile("testdata/format1.tar")
	check(t, err)
	dir := t.TempDir()
	archive, err := Unpack(t.Context(), bytes.NewReader(data), "", into(dir))
	check(t, err)
	if got := stored(t, filepath.Join(dir, "b")); !maps.Equal(got, records{"k": "w", "l": ""}) || len(archive.Modules()) != 1 {
		t.Errorf("it has the records %v, and the manifest %+v", got, archive.Manifest)
	}
}
