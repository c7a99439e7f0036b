package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/transport"
)

type moduleQuery struct {
	Kind          string
	Offset, Count int
}

// modulePart is a stretch of a module, and the size of the whole: zero if the peer
// does not have it.
type modulePart struct {
	Bytes []byte
	Size  int
}

var (
	findModule = query("find-module", func(s *Service, kind string) (held bool, _ error) {
		own, err := s.modulePart(moduleQuery{Kind: kind})
		return own.Size > 0, err
	})
	readModule = command("read-module", func(s *Service, _ context.Context, _ peer.ID, q moduleQuery) (modulePart, error) {
		return s.modulePart(q)
	})
)

func (s *Service) modulePart(q moduleQuery) (own modulePart, err error) {
	if q.Offset < 0 || q.Count < 0 {
		return own, fmt.Errorf("cannot read %d bytes from offset %d", q.Count, q.Offset)
	}
	own.Bytes, own.Size, err = s.Library.Part(q.Kind, q.Offset, min(q.Count, limit.ModulePartBytes))
	if errors.Is(err, fault.NotFound) {
		return modulePart{}, nil
	}
	return own, err
}

// FetchModule tries the peer that named the module, which nearly always has it,
// before it asks all the others.
func (s *Service) FetchModule(ctx context.Context, kind string, from addmemory.Site) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, limit.ModuleFetch)
	defer cancel()
	if hinted := s.Members().Member(from); hinted != nil {
		if module, err := s.Download(ctx, hinted.ID, kind); err == nil {
			return module, nil
		}
	}
	holders, silent := s.moduleHolders(ctx, kind)
	var failed error
	for _, holder := range holders {
		module, err := s.Download(ctx, holder.ID, kind)
		if err == nil {
			return module, nil
		}
		log.Warn("cannot fetch a module", "kind", kind, "from", holder.Name, "err", err.Error())
		failed = fmt.Errorf("peer %s: %w", holder.Name, err)
	}
	switch {
	case failed != nil:
		return nil, fault.New(fault.UnknownKind, "the module %s cannot be fetched from %v; upload it again", kind, failed)
	case len(silent) > 0:
		return nil, fault.New(fault.UnknownKind, "no peer that answers has the module %s; upload it again, or restart %s",
			kind, strings.Join(silent[:min(len(silent), decide.NamesShown)], ", "))
	}
	return nil, fault.New(fault.UnknownKind, "no peer has the module %s; upload it first", kind)
}

// moduleHolders lists the other members that have a module, the quickest to answer first.
func (s *Service) moduleHolders(ctx context.Context, kind string) (holders []transport.Member, silent []string) {
	silent = findModule.askAll(ctx, s, s.others(), kind, func(m transport.Member, held bool) {
		if held {
			holders = append(holders, m)
		}
	})
	return holders, silent
}

// Download checks the hash, so that one damaged copy does not end a search.
func (s *Service) Download(ctx context.Context, from peer.ID, kind string) (module []byte, _ error) {
	for size := 1; len(module) < size; {
		next, err := readModule.ask(ctx, s, from, moduleQuery{kind, len(module), limit.ModulePartBytes})
		if err != nil {
			return nil, err
		}
		if len(next.Bytes) == 0 || next.Size > limit.ModuleBytes {
			return nil, errors.New("it has no whole copy")
		}
		module, size = append(module, next.Bytes...), next.Size
	}
	if wasm.KindOf(module) != kind {
		return nil, errors.New("its copy is damaged")
	}
	return module, nil
}

// HandOverModule has another member hold a module of this one.
func (s *Service) HandOverModule(ctx context.Context, kind string) (err error) {
	// A holder is asked too, in case it is leaving or about to collect its copy.
	holders, _ := s.moduleHolders(ctx, kind)
	for _, m := range slices.Concat(holders, s.others()) {
		_, err = holdModule.ask(ctx, s, m.ID, kind)
		if err == nil {
			return nil
		}
		// A copy that is damaged, or has just been collected, is no loss.
		if intact, _ := s.Library.Intact(kind); !intact {
			return nil
		}
	}
	return err
}

// holdModule answers once a module is synced at the peer, with a new grace period.
var holdModule = command("hold-module", func(s *Service, ctx context.Context, from peer.ID, kind string) (held bool, _ error) {
	// The peer may still be starting.
	if _, err := s.stats(); err != nil {
		return false, err
	}
	if s.Leaving() {
		return false, errors.New("it is leaving too")
	}
	if failure := s.Modules.Hold(ctx, kind, membership.SiteOf(from)); failure != nil {
		return false, failure
	}
	return true, nil
})
