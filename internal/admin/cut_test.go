package admin

import (
	"bytes"
	"context"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/transport"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// storingCluster has real stores, and holds that never run out.
func storingCluster(t *testing.T, peers int) *cluster {
	c := newCluster(peers)
	for _, s := range c.services {
		disk := vfs.NewMem()
		check(t, disk.MkdirAll("/store", 0o700))
		own, err := store.OpenOn(disk, "/store")
		check(t, err)
		s.Library, err = wasm.OpenLibrary(t.TempDir())
		check(t, err)
		s.Snapshots = &Snapshots{Store: own, Lease: time.Hour, Roster: func(store.Reader) ([]transport.Member, error) { return c.members, nil }}
		t.Cleanup(func() {
			s.Snapshots.Close()
			check(t, own.Close())
		})
	}
	return c
}

var oneWrite = []engine.Write{{Key: []byte("k"), Value: []byte("v")}}

// tapped sees each request of a peer before it goes.
type tapped struct {
	Local
	tap func(to peer.ID, request []byte)
}

func (p tapped) Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error) {
	p.tap(to, request)
	return p.Local.Request(ctx, to, request)
}

func TestAHoldThatRanOutIsTakenAgain(t *testing.T) {
	c := storingCluster(t, 2)
	coordinator, other := c.services[0], c.services[1].Snapshots
	other.Lease = 100 * time.Millisecond
	var first sync.Once
	coordinator.Local = tapped{coordinator.Local, func(to peer.ID, request []byte) {
		if to == c.members[1].ID && bytes.HasPrefix(request, []byte(releaseCommits.name)) {
			first.Do(func() {
				// As when the coordinator has died, only the lease lets this through.
				if err := other.Store.Commit(oneWrite); err != nil {
					t.Error(err)
				}
				other.Lease = time.Hour
			})
		}
	}}
	if got := coordinator.settledCut(t.Context(), "id"); len(got.peers) != 2 || got.unsettled {
		t.Fatalf("the cut has %v, and lacks %v", got.peers, got.absent)
	}
	check(t, other.with("id", func(v *snapshot) error {
		value, err := v.view.Get(oneWrite[0].Key)
		if value == nil {
			t.Error("the cut has the snapshot from before the hold ran out")
		}
		return err
	}))
}

func TestACutThatLacksANewcomerIsUnsettled(t *testing.T) {
	c := storingCluster(t, 2)
	c.services[1].Snapshots.Roster = func(store.Reader) ([]transport.Member, error) {
		return append([]transport.Member{{ID: "new", Name: "new"}}, c.members...), nil
	}
	got := c.services[0].tryCut(t.Context(), attempt{"id", 1})
	if missing := got.manifest().Missing; !got.unsettled || len(missing) != 1 || missing[0].Peer != "new" {
		t.Errorf("the cut lacks %+v, and unsettled is %v", missing, got.unsettled)
	}
}

func TestAPeerBoundsItsHoldsAndSnapshots(t *testing.T) {
	c := storingCluster(t, 1)
	s, self, ctx := c.services[0], c.members[0].ID, t.Context()
	refused := func(err error, want string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for i := range backupsAtOnce {
		check(t, s.Snapshots.keep(strconv.Itoa(i)))
	}
	refused(s.Snapshots.keep("more"), "backups already")

	_, err := releaseCommits.ask(ctx, s, self, attempt{"0", 1})
	check(t, err)
	_, err = holdCommits.ask(ctx, s, self, attempt{"0", 1})
	refused(err, "after its release")
	_, err = holdCommits.ask(ctx, s, self, attempt{"0", 2})
	check(t, err)
	_, err = holdCommits.ask(ctx, s, self, attempt{"1", 1})
	refused(err, "another backup")

	// A coordinator that falls silent loses its snapshot, and its hold with it.
	check(t, s.Snapshots.with("0", func(v *snapshot) error {
		v.idle.Reset(0)
		return nil
	}))
	check(t, s.Snapshots.Store.Commit(oneWrite))
	if p, err := readPiece.ask(ctx, s, self, pieceQuery{"0", 0}); err != nil || !p.Gone {
		t.Errorf("a dropped snapshot gives %+v, %v", p, err)
	}
}
