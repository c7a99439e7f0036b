package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/backup"
	"github.com/fpnode/fpnode/internal/store"
)

// RestoreOptions says what Restore makes, and where.
type RestoreOptions struct {
	// Into is the folder that gets a folder for each peer. It must be empty or absent, but
	// with Peer it may have the folders of the backup's other peers.
	Into string
	// Peer is the name of the one peer to restore. Empty means all.
	Peer string
}

// Restored describes the work of Restore.
type Restored struct {
	Backup BackupInfo `json:"backup"`
	// Dirs has the folder of each restored peer, by its name.
	Dirs map[string]string `json:"dirs"`
}

// Restore makes peers' folders from a backup, for Start. Those of one backup form a new
// cluster, which has the old one's secret but cannot meet it. Peers that are restored by one
// call find each other on loopback. Any others need a seed or a fresh ticket.
//
// An archive that is damaged or cut short is fault.Invalid, and a folder that is not empty
// fault.Conflict. If in can seek, both are found before anything is written. A failure leaves
// nothing behind.
func Restore(ctx context.Context, in io.Reader, options RestoreOptions) (Restored, error) {
	if options.Into == "" {
		return Restored{}, fault.New(fault.Invalid, "a restore needs a folder to go into")
	}
	// Paths in it are joined by their text, which after a link and ".." leads elsewhere.
	options.Into = filepath.Clean(options.Into)
	r := &restoration{RestoreOptions: options}
	if err := r.verify(ctx, in); err != nil {
		return Restored{}, err
	}
	restored, err := r.run(ctx, in)
	r.cleanUp(err != nil)
	return restored, err
}

// restoration makes the peers' folders in one of its own, and moves them out when all are ready.
type restoration struct {
	RestoreOptions
	root *os.Root
	// made is the folders that lead to Into and were absent, the innermost first.
	made []string
	// staging and placed are in root.
	staging string
	placed  []string
}

// verify makes a first pass, unless the archive can be read only once.
func (r *restoration) verify(ctx context.Context, in io.Reader) error {
	file, seeks := in.(io.Seeker)
	if !seeks {
		return nil
	}
	start, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil //nolint:nilerr // It is a pipe.
	}
	if _, err := backup.Read(ctx, in, backup.Visitor{Manifest: r.checkFolder}); err != nil {
		return err
	}
	_, err = file.Seek(start, io.SeekStart)
	return err
}

func (r *restoration) checkFolder(m *backup.Manifest) error {
	if _, err := m.Choose(r.Peer); err != nil {
		return err
	}
	entries, err := os.ReadDir(r.Into)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot restore into %s: %w", r.Into, err)
	}
	for _, entry := range entries {
		ofOther := func(name string) bool { return r.Peer != "" && name != r.Peer && backup.Folder(name) == entry.Name() }
		// A new volume has a lost+found.
		if entry.Name() != "lost+found" && !slices.ContainsFunc(m.Names(), ofOther) {
			return fault.New(fault.Conflict, "the folder %s is not empty: it has %q; restore into a new one", r.Into, entry.Name())
		}
	}
	return nil
}

func (r *restoration) run(ctx context.Context, in io.Reader) (Restored, error) {
	archive, err := backup.Unpack(ctx, in, r.Peer, r.stage)
	if err != nil {
		return Restored{}, err
	}
	peers, _ := archive.Choose(r.Peer) // It has been checked.
	staged := make([]string, len(peers))
	for i, p := range peers {
		staged[i] = filepath.Join(r.Into, r.staging, backup.Folder(p.Name))
	}
	if err := renewAll(staged, archive.Digest[:]); err != nil {
		return Restored{}, err
	}
	restored := Restored{Backup: backupInfo(&archive.Manifest, archive.Bytes), Dirs: map[string]string{}}
	for i, p := range peers {
		folder := backup.Folder(p.Name)
		if err := store.SyncFolder(staged[i]); err != nil {
			return Restored{}, err
		}
		if err := r.root.Rename(filepath.Join(r.staging, folder), folder); err != nil {
			return Restored{}, err
		}
		r.placed, restored.Dirs[p.Name] = append(r.placed, folder), filepath.Join(r.Into, folder)
	}
	err = store.SyncFolder(r.Into)
	for _, dir := range r.made {
		err = errors.Join(err, store.SyncFolder(filepath.Dir(dir)))
	}
	return restored, err
}

// stage makes the first change.
func (r *restoration) stage(m *backup.Manifest) (dir string, err error) {
	if err := r.checkFolder(m); err != nil {
		return "", err
	}
	for dir := r.Into; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		r.made = append(r.made, dir)
	}
	if err = os.MkdirAll(r.Into, 0o700); err == nil {
		r.root, err = os.OpenRoot(r.Into)
	}
	if err == nil {
		// No peer's name has a capital.
		r.staging = "UNFINISHED-" + rand.Text()[:8]
		err = r.root.Mkdir(r.staging, 0o700)
	}
	if err != nil {
		return "", fmt.Errorf("cannot restore into %s: %w", r.Into, err)
	}
	return filepath.Join(r.Into, r.staging), nil
}

// cleanUp does what it can: whatever is left is named by the next restore.
func (r *restoration) cleanUp(failed bool) {
	if !failed {
		r.placed, r.made = nil, nil
	}
	if r.root != nil {
		for _, folder := range append(r.placed, r.staging) {
			_ = r.root.RemoveAll(folder)
		}
		_ = r.root.Close()
	}
	for _, dir := range r.made {
		_ = os.Remove(dir)
	}
}

// renewAll makes some peers' folders those of a new cluster, and gives each a free port on
// loopback that all of them know. If a port is taken by the time that its peer starts, that
// peer takes another and calls the rest.
func renewAll(dirs []string, salt []byte) error {
	addrs := map[peer.ID]multiaddr.Multiaddr{}
	for _, dir := range dirs {
		port, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
		if err != nil {
			return fmt.Errorf("cannot find a free port for a restored peer: %w", err)
		}
		// It stays open, so that no two peers get the same.
		defer func() { _ = port.Close() }()
		err = withStore(dir, func(s *store.Store) error {
			p, err := loadProfile(s)
			if err == nil && p.Key != nil {
				addrs[p.ID], err = manet.FromNetAddr(port.Addr())
			}
			return errors.Join(err, renewCluster(s, salt))
		})
		if err != nil {
			return err
		}
	}
	for _, dir := range dirs {
		if err := withStore(dir, func(s *store.Store) error { return setAddresses(s, addrs) }); err != nil {
			return err
		}
	}
	return nil
}

func withStore(dir string, use func(*store.Store) error) error {
	s, err := store.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(use(s), s.Close())
}

func setAddresses(s *store.Store, addrs map[peer.ID]multiaddr.Multiaddr) error {
	p, err := loadProfile(s)
	if err != nil {
		return err
	}
	for i, m := range p.Members {
		if addr, found := addrs[m.ID]; found {
			p.Members[i].Addrs, p.Members[i].Version = []multiaddr.Multiaddr{addr}, m.Version+1
		}
	}
	if p.Bound = formatAddrs(p.self().Addrs); len(p.Bound) > 0 {
		// A start that asks for a free port on loopback gets this one too.
		p.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	}
	return p.save(s)
}
