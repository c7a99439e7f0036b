package backup

import (
	"context"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
)

// Unpack verifies an archive as it makes a peer's folder for each of its peers, or only for
// the one named. The folders are as the peers had them, so they must not be started. They go
// into the one that choose gives, which must be new and private, and is the caller's to remove
// if Unpack fails.
func Unpack(ctx context.Context, in io.Reader, only string, choose func(*Manifest) (dir string, _ error)) (Archive, error) {
	u := &unpacking{choose: choose, only: only, libraries: map[string]*wasm.Library{}}
	return Read(ctx, in, Visitor{Manifest: u.begin, Module: u.module, Records: u.records})
}

// Choose returns the peer that is named, or all of them if none is.
func (m *Manifest) Choose(only string) ([]Peer, error) {
	if only == "" {
		return m.Peers, nil
	}
	if i := slices.Index(m.Names(), only); i >= 0 {
		return m.Peers[i : i+1], nil
	}
	return nil, fault.New(fault.UnknownPeer, "the backup has no peer %.64q; it has %s", only, strings.Join(m.Names(), ", "))
}

type unpacking struct {
	choose    func(*Manifest) (string, error)
	dir, only string
	peers     []Peer
	libraries map[string]*wasm.Library
}

func (u *unpacking) begin(m *Manifest) (err error) {
	if u.peers, err = m.Choose(u.only); err != nil {
		return err
	}
	if u.dir, err = u.choose(m); err != nil {
		return err
	}
	for _, p := range u.peers {
		if u.libraries[p.Name], err = wasm.OpenLibrary(filepath.Join(u.dir, Folder(p.Name), wasm.LibraryFolder)); err != nil {
			return err
		}
	}
	return nil
}

func (u *unpacking) module(kind string, module []byte) error {
	for _, p := range u.peers {
		if !slices.Contains(p.Modules, kind) {
			continue
		}
		if err := u.libraries[p.Name].Restore(module); err != nil {
			return err
		}
	}
	return nil
}

func (u *unpacking) records(peer string, next store.Records) error {
	if u.libraries[peer] == nil {
		return nil
	}
	return store.Create(filepath.Join(u.dir, Folder(peer)), next)
}
