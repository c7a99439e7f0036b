package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/transport"
)

// modulePart is a stretch of a module, and the size of the whole: zero if the peer
// does not have it.
type modulePart struct {
	Bytes []byte
	Size  int
}

func (n *Node) ownModule(q question) (part modulePart, err error) {
	if q.Offset < 0 || q.Count < 0 {
		return part, fmt.Errorf("cannot read %d bytes from offset %d", q.Count, q.Offset)
	}
	part.Bytes, part.Size, err = n.library.Part(q.Only, q.Offset, min(q.Count, limit.ModulePartBytes))
	if errors.Is(err, fault.NotFound) {
		return modulePart{}, nil
	}
	return part, err
}

// fetchModule tries the peer that named the module, which nearly always has it,
// before it asks all the others.
func (n *Node) fetchModule(ctx context.Context, kind string, from addmemory.Site) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, limit.ModuleFetch)
	defer cancel()
	if hinted := n.roster.Load().bySite[from]; hinted != nil {
		if module, err := n.download(ctx, *hinted, kind); err == nil {
			return module, nil
		}
	}
	holders, silent := n.holders(ctx, kind)
	var failed error
	for _, holder := range holders {
		module, err := n.download(ctx, holder, kind)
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
			kind, strings.Join(silent[:min(len(silent), namesShown)], ", "))
	}
	return nil, fault.New(fault.UnknownKind, "no peer has the module %s; upload it first", kind)
}

// holders lists the other members that have a module, the quickest to answer first.
func (n *Node) holders(ctx context.Context, kind string) (holders []transport.Member, silent []string) {
	silent = canvass(n.others(), func(m transport.Member) (modulePart, error) {
		ctx, cancel := context.WithTimeout(ctx, surveyWait)
		defer cancel()
		return request[modulePart](ctx, n, m, question{Order: moduleOrder, Only: kind})
	}, func(m transport.Member, part modulePart) {
		if part.Size > 0 {
			holders = append(holders, m)
		}
	})
	return holders, silent
}

// download checks the hash, so that one damaged copy does not end the search.
func (n *Node) download(ctx context.Context, member transport.Member, kind string) (module []byte, _ error) {
	for size := 1; len(module) < size; {
		part, err := request[modulePart](ctx, n, member, question{Order: moduleOrder, Only: kind, Offset: len(module), Count: limit.ModulePartBytes})
		if err != nil {
			return nil, err
		}
		if size = part.Size; len(part.Bytes) == 0 || size > limit.ModuleBytes {
			return nil, errors.New("it has no whole copy")
		}
		module = append(module, part.Bytes...)
	}
	if wasm.KindOf(module) != kind {
		return nil, errors.New("its copy is damaged")
	}
	return module, nil
}

// bequeathModules has another member hold each module of this one. Every agent's
// peers have its code already, but one that it has yet to spawn may be only here.
func (n *Node) bequeathModules(ctx context.Context) error {
	for _, kind := range n.library.Kinds() {
		n.drain.update(func(p *DrainProgress) { p.Waiting = "the module " + kind + " is being handed over" })
		if err := n.bequeathModule(ctx, kind); ctx.Err() != nil {
			return n.gaveUp(ctx, "the module "+kind+" has not been handed over")
		} else if err != nil {
			return fault.New(fault.Unavailable, "the peer cannot leave, since no other takes the module %s: %v", kind, err)
		}
	}
	return nil
}

func (n *Node) bequeathModule(ctx context.Context, kind string) (err error) {
	// A holder is asked too, in case it is leaving or about to collect its copy.
	holders, _ := n.holders(ctx, kind)
	for _, heir := range slices.Concat(holders, n.others()) {
		if _, err = request[bool](ctx, n, heir, question{Order: holdOrder, Only: kind}); err == nil {
			return nil
		}
		// A copy that is damaged, or has just been collected, is no loss.
		if !n.library.Intact(kind) {
			return nil
		}
	}
	return err
}

// holdModule returns once a module is synced here, with a new grace period.
func (n *Node) holdModule(ctx context.Context, from peer.ID, kind string) (held bool, _ error) {
	// The loop answers only once the transport that a fetch needs has started.
	if _, err := n.standing(); err != nil {
		return false, err
	}
	if n.DrainProgress().State == Leaving {
		return false, errors.New("it is leaving too")
	}
	if failure := n.modules.Hold(ctx, kind, siteOf(from)); failure != nil {
		return false, failure
	}
	return true, nil
}
