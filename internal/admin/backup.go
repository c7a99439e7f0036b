package admin

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/backup"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

// Backup writes an archive of one moment of the cluster. Unless partial is set, it fails
// before it writes anything if a member would be missing.
func (s *Service) Backup(ctx context.Context, out io.Writer, partial bool) (backup.Manifest, error) {
	id := rand.Text()
	if err := s.Snapshots.keep(id); err != nil {
		return backup.Manifest{}, fault.New(fault.Overloaded, "this peer cannot begin a backup: %v", err)
	}
	defer s.keepSnapshots(ctx, id)()

	c := s.settledCut(ctx, id)
	m := c.manifest()
	switch {
	case ctx.Err() != nil:
		return m, fault.New(fault.Unavailable, "the backup was cut short: %v", context.Cause(ctx))
	case len(m.Peers) == 0:
		return m, fault.New(fault.Unavailable, "no peer could take part in the backup; as for this one, %v", c.absent[membership.SiteOf(s.Identity().ID)])
	case len(m.Missing) > 0 && !partial:
		var names []string
		for _, missing := range m.Missing {
			names = append(names, missing.Peer)
		}
		return m, fault.New(fault.Unavailable, "the backup would lack %s (%s); restart or forget what is down, or ask for a partial backup",
			decide.QuoteNames(names, len(names)), m.Missing[0].Reason)
	case len(m.Missing) > 0:
		s.countLosses(ctx, &c, m.Missing)
	}
	return m, backup.Write(out, m, snapshotReader{ctx, s, id, &c})
}

// keepSnapshots has the peers keep a backup's snapshots, until the function that it returns
// has them dropped.
func (s *Service) keepSnapshots(ctx context.Context, id string) (drop func()) {
	var keeping sync.WaitGroup
	wanted, cancel := context.WithCancel(ctx)
	keeping.Go(func() {
		for wait.Sleep(wanted, keepEvery) {
			askEach(wanted, s, keepSnapshot, s.Members().Current(), id, nil)
		}
	})
	return func() {
		cancel()
		keeping.Wait()
		s.Snapshots.drop(id)
		// A peer that does not hear this drops its own a little later.
		askEach(context.WithoutCancel(ctx), s, dropSnapshot, s.Members().Current(), id, nil)
	}
}

// manifest has the missing peers in the order of c.missing.
func (c *cut) manifest() backup.Manifest {
	m := backup.Manifest{Taken: c.taken.UTC()}
	for _, p := range c.peers {
		m.Peers = append(m.Peers, backup.Peer{Name: p.Name, Modules: c.contents[p.ID].Modules})
	}
	slices.SortFunc(m.Peers, func(a, b backup.Peer) int { return strings.Compare(a.Name, b.Name) })
	for _, absent := range c.missing() {
		reason := cmp.Or(c.absent[absent.Site], errNewcomer).Error()
		if errors.Is(c.absent[absent.Site], transport.ErrUnreachable) || errors.Is(c.absent[absent.Site], context.DeadlineExceeded) {
			reason = "it does not answer"
		}
		m.Missing = append(m.Missing, backup.Missing{Peer: absent.Name, Reason: reason})
	}
	return m
}

// without is the cluster after some more members have been forgotten.
type without struct {
	*membership.Table
	gone []addmemory.Site
}

func (w without) Left(site addmemory.Site) bool {
	return slices.Contains(w.gone, site) || w.Table.Left(site)
}

// countLosses finds the agents that cannot go on without the missing peers, as far as the
// others know now. Each counts for one of them: its host if that is missing.
func (s *Service) countLosses(ctx context.Context, c *cut, missing []backup.Missing) {
	ctx, cancel := context.WithTimeout(ctx, missingWait)
	defer cancel()
	rest := without{Table: s.Members()}
	for _, m := range c.missing() {
		rest.gone = append(rest.gone, m.Site)
	}
	for r := (Range{Count: MaxPageItems}); ; {
		page, err := lastSeenList.page(s, c.peers, r, func(m transport.Member, r Range) (part[decide.LastSeen], error) {
			return listLastSeen.ask(ctx, s, m.ID, r)
		})
		for _, seen := range page.Items {
			i := slices.IndexFunc(rest.gone, func(gone addmemory.Site) bool { return seen.FateWithout(gone, rest) != decide.Survives })
			if i < 0 {
				continue
			}
			if host := slices.Index(rest.gone, seen.Stay.Site); host >= 0 {
				i = host
			}
			if missing[i].Agents++; len(missing[i].Names) < decide.NamesShown {
				missing[i].Names = append(missing[i].Names, seen.Name)
			}
		}
		uncounted := err != nil || len(page.Unreachable) > 0
		if r.After = page.Next; uncounted || page.Next == "" {
			for i := range missing {
				missing[i].Uncounted = uncounted
			}
			return
		}
	}
}

// snapshotReader implements backup.Cluster for one cut.
type snapshotReader struct {
	ctx     context.Context
	service *Service
	id      string
	cut     *cut
}

func (r snapshotReader) Module(kind string) (module []byte, err error) {
	for _, p := range r.cut.peers {
		if !slices.Contains(r.cut.contents[p.ID].Modules, kind) {
			continue
		}
		if module, err = r.service.Download(r.ctx, p.ID, kind); err == nil {
			return module, nil
		}
	}
	return nil, fault.New(fault.Unavailable, "the module %s cannot be read: %v; take the backup again", kind, err)
}

func (r snapshotReader) Piece(name string, number int) ([]byte, bool, error) {
	from := r.cut.peers[slices.IndexFunc(r.cut.peers, func(m transport.Member) bool { return m.Name == name })]
	ctx, cancel := context.WithTimeout(r.ctx, pieceWait)
	defer cancel()
	var (
		p   piece
		err error
	)
	wait.Poll(ctx, pieceRetry, func() bool {
		p, err = readPiece.ask(ctx, r.service, from.ID, pieceQuery{r.id, number})
		return err == nil
	})
	if p.Gone {
		err = errNoSnapshot
	}
	if err = cmp.Or(context.Cause(r.ctx), err); err != nil {
		return nil, false, fault.New(fault.Unavailable, "the records of peer %s cannot be read: %v; take the backup again", name, err)
	}
	wait.Sleep(r.ctx, p.Rest)
	return p.Bytes, p.Last, nil
}
