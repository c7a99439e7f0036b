package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/backup"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/transport"
)

// Snapshots keeps a peer's snapshots, each for as long as its backup's coordinator asks.
type Snapshots struct {
	Store *store.Store
	// Roster reads the members that a store has.
	Roster func(store.Reader) ([]transport.Member, error)
	// Stalled, if set, says whether the store's disk is.
	Stalled *atomic.Bool
	// Lease, if set, replaces decide.HoldLease.
	Lease time.Duration

	mu     sync.Mutex
	open   map[string]*snapshot
	closed bool
	// restUntil keeps holds apart, so that no caller waits through two.
	restUntil time.Time
}

// snapshot is this peer's part in one backup.
type snapshot struct {
	idle *time.Timer

	mu sync.Mutex
	// attempt is the latest that was held or released. view is nil if that has no snapshot.
	attempt int
	view    *store.Snapshot
	heldAt  time.Time
	ended   bool

	packer *backup.Packer
	// latest is kept in case it is asked for again. It is the last of packed.
	latest piece
	packed int
	// work is how much the site had done by then.
	work uint64
}

// attempt names one try at a backup's cut. They are numbered from 1.
type attempt struct {
	Backup string
	Number int
}

// contents is what goes with a snapshot's records.
type contents struct {
	Current, Left []memberName
	Modules       []string
}

type memberName struct {
	Site addmemory.Site
	Name string
}

type pieceQuery struct {
	Backup string
	Number int
}

type piece struct {
	Bytes []byte
	Last  bool
	// Rest is how long to leave the peer to its callers.
	Rest time.Duration
	// Gone is set if the peer has no snapshot to read it from.
	Gone bool
}

var errNoSnapshot = errors.New("its snapshot is gone, since it has restarted or was out of reach for too long")

var (
	keepSnapshot = query("backup-keep", func(s *Service, id string) (kept bool, _ error) {
		err := s.Snapshots.keep(id)
		// It could not hold its commits, and the others would hold theirs in vain at each attempt.
		if stalled := s.Snapshots.Stalled; stalled != nil && stalled.Load() {
			err = errors.New("its disk has stalled")
		}
		return true, err
	})
	dropSnapshot = query("backup-drop", func(s *Service, id string) (dropped bool, _ error) {
		s.Snapshots.drop(id)
		return true, nil
	})
	holdCommits = command("backup-hold", func(s *Service, ctx context.Context, _ peer.ID, a attempt) (held bool, _ error) {
		return true, s.Snapshots.with(a.Backup, func(v *snapshot) error { return s.Snapshots.hold(ctx, v, a.Number) })
	})
	releaseCommits = query("backup-release", func(s *Service, a attempt) (lasted bool, err error) {
		err = s.Snapshots.with(a.Backup, func(v *snapshot) error {
			lasted = s.Snapshots.release(v, a.Number)
			return nil
		})
		return lasted, err
	})
	readContents = command("backup-contents", func(s *Service, _ context.Context, _ peer.ID, id string) (contents, error) {
		return s.contents(id)
	})
	readPiece = command("backup-piece", func(s *Service, _ context.Context, _ peer.ID, q pieceQuery) (piece, error) {
		return s.piece(q)
	})
)

func (k *Snapshots) lease() time.Duration { return cmp.Or(k.Lease, decide.HoldLease) }

// holdWait is how long the coordinator waits to hear of the holds. It leaves time to release them.
func (k *Snapshots) holdWait() time.Duration { return k.lease() * 5 / 6 }

// keep makes room for a backup's snapshot, or puts off its end.
func (k *Snapshots) keep(id string) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case k.closed:
		return store.ErrClosed
	case k.open[id] != nil:
		k.open[id].idle.Reset(snapshotIdle)
	case len(k.open) >= backupsAtOnce:
		return fmt.Errorf("it takes part in %d backups already", backupsAtOnce)
	default:
		if k.open == nil {
			k.open = map[string]*snapshot{}
		}
		k.open[id] = &snapshot{idle: time.AfterFunc(snapshotIdle, func() { k.drop(id) })}
	}
	return nil
}

func (k *Snapshots) with(id string, use func(*snapshot) error) error {
	k.mu.Lock()
	v := k.open[id]
	k.mu.Unlock()
	if v == nil {
		return errNoSnapshot
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.ended {
		return errNoSnapshot
	}
	return use(v)
}

func (k *Snapshots) drop(id string) {
	// It fails only if there is nothing to drop.
	_ = k.with(id, func(v *snapshot) error {
		v.ended = true
		v.idle.Stop()
		v.discard()
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.open, id)
		return nil
	})
}

func (v *snapshot) discard() {
	if v.view != nil {
		v.view.Close()
	}
	v.view, v.packer, v.packed = nil, nil, 0
}

// Open counts the backups that the peer takes part in.
func (k *Snapshots) Open() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.open)
}

// Close drops them all, and refuses more. It must come before the store's.
func (k *Snapshots) Close() {
	k.mu.Lock()
	k.closed = true
	ids := slices.Collect(maps.Keys(k.open))
	k.mu.Unlock()
	for _, id := range ids {
		k.drop(id)
	}
}

func (k *Snapshots) hold(ctx context.Context, v *snapshot, number int) (err error) {
	if number <= v.attempt {
		return errors.New("the hold has come after its release")
	}
	v.discard()
	v.attempt, v.heldAt = number, time.Now()
	if !k.reserve(v.heldAt) {
		return errors.New("it has just held its commits for another backup")
	}
	ctx, cancel := context.WithTimeout(ctx, k.holdWait())
	defer cancel()
	if v.view, err = k.Store.Hold(ctx, k.lease()); err != nil {
		k.rest(0)
	}
	return err
}

// reserve allows for a hold that is never released, and the rest after it.
func (k *Snapshots) reserve(now time.Time) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if now.Before(k.restUntil) {
		return false
	}
	k.restUntil = now.Add(2 * k.lease())
	return true
}

func (k *Snapshots) rest(length time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.restUntil = time.Now().Add(length)
}

func (k *Snapshots) release(v *snapshot, number int) (lasted bool) {
	if number > v.attempt {
		v.discard()
		v.attempt = number
	}
	if lasted = number == v.attempt && v.view != nil && v.view.Release(); lasted {
		k.rest(min(time.Since(v.heldAt), k.lease()))
	}
	return lasted
}

func (s *Service) contents(id string) (c contents, _ error) {
	err := s.Snapshots.with(id, func(v *snapshot) error {
		if v.view == nil {
			return errNoSnapshot
		}
		members, err := s.Snapshots.Roster(v.view)
		for _, m := range members {
			if m.Left {
				c.Left = append(c.Left, memberName{membership.SiteOf(m.ID), m.Name})
			} else {
				c.Current = append(c.Current, memberName{membership.SiteOf(m.ID), m.Name})
			}
		}
		return err
	})
	// A module is stored before any record names it, and outlasts the last by an hour.
	c.Modules = slices.DeleteFunc(s.Library.Kinds(), func(kind string) bool {
		// One that only cannot be read now must come from another peer, or fail the backup.
		intact, err := s.Library.Intact(kind)
		return !intact && err == nil
	})
	return c, err
}

func (s *Service) piece(q pieceQuery) (p piece, _ error) {
	stats, err := s.stats()
	if err != nil {
		return p, err
	}
	err = s.Snapshots.with(q.Backup, func(v *snapshot) (err error) {
		switch {
		case v.view == nil:
			return errNoSnapshot
		case q.Number == v.packed:
			err = v.pack(stats.Commits + stats.Steps)
		case q.Number != v.packed-1:
			err = fmt.Errorf("piece %d is not next", q.Number)
		}
		p = v.latest
		return err
	})
	if errors.Is(err, errNoSnapshot) {
		return piece{Gone: true}, nil
	}
	return p, err
}

func (v *snapshot) pack(work uint64) error {
	began := time.Now()
	if v.packer == nil {
		v.packer, v.work = backup.NewPacker(v.view), work
	}
	packed, last, err := v.packer.Next()
	if err != nil {
		return err
	}
	v.latest = piece{Bytes: packed, Last: last}
	if work != v.work && !last {
		v.latest.Rest = min(restFactor*time.Since(began), restMax)
	}
	v.packed, v.work = v.packed+1, work
	return nil
}
