package transport

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
)

// departed returns the member's last record. It sheds what nobody needs any
// more, so that a record near the size limit stays within it.
func (m Member) departed(by peer.ID) Member {
	m.Left, m.LeftBy, m.Addrs, m.Labels = true, by, nil, nil
	m.Version++
	return m
}

// Forget marks another member as left, whether it is alive or not. It returns
// once that is stored here; the other members learn of it soon after. Forgetting
// a member that has left does nothing.
func (t *Transport) Forget(id peer.ID) error {
	if id == t.id {
		return errors.New("a peer cannot forget itself; it can leave")
	}
	err := t.amend(func(r *roster) ([]Member, error) {
		m, known := r.byID[id]
		switch {
		case !known:
			return nil, fmt.Errorf("peer %s is %w", id, ErrNotMember)
		case m.Left:
			return nil, nil
		}
		return []Member{m.departed(t.id)}, nil
	})
	if err == nil {
		t.gossip.spread(rumour{Members: []Member{t.roster.Load().byID[id]}})
	}
	return err
}

// Leave flushes, and then ends this peer's membership for good. It returns once
// the neighbours that answer have stored that, and then the handler has too. The
// transport then only needs Close, and Handler.Expelled is not called.
//
// It fails with [ErrLastMember], or with [ErrUnreachable] if no member answers.
// This peer then carries on, unless a member whose answer was lost expels it.
func (t *Transport) Leave(ctx context.Context) error {
	switch {
	case t.ctx.Err() != nil:
		return context.Cause(t.ctx)
	case len(t.roster.Load().ring) == 1:
		return ErrLastMember
	case !t.leaving.CompareAndSwap(false, true):
		return errors.New("this peer is leaving already")
	}
	t.Flush(ctx)

	last := t.Self().departed(t.id)
	if !t.announceLeave(ctx, last) {
		t.leaving.Store(false)
		return errors.Join(fmt.Errorf("cannot leave, because no other member answered: %w", ErrUnreachable), ctx.Err())
	}
	err := t.amend(func(*roster) ([]Member, error) { return []Member{last}, nil })
	if errors.Is(err, ErrLeft) {
		return nil
	}
	t.stop(fmt.Errorf("%w: it left", ErrLeft)) // the others have the last word
	return err
}

// announceLeave gives our last record to the members with a link, and reports
// whether any stored it. Each gets Timing.Dial to do so.
func (t *Transport) announceLeave(ctx context.Context, last Member) bool {
	var relayed, others []*link
	for id, l := range t.allLinks() {
		if t.Relayed(id) {
			relayed = append(relayed, l)
		} else {
			others = append(others, l)
		}
	}
	// A relay that has heard the news carries nothing more for us.
	stored := t.announceLeaveTo(ctx, relayed, last)
	return t.announceLeaveTo(ctx, others, last) || stored
}

func (t *Transport) announceLeaveTo(ctx context.Context, links []*link, last Member) bool {
	ctx, cancel := context.WithTimeout(ctx, t.timing.Dial)
	defer cancel()
	var stored atomic.Bool
	var calls sync.WaitGroup
	for _, l := range links {
		calls.Go(func() {
			if err := l.sendLeave(ctx, last); err != nil {
				log.Debug("a member missed our leaving", "peer", l.id, "err", err)
			} else {
				stored.Store(true)
			}
		})
	}
	calls.Wait()
	return stored.Load()
}

// sendLeave sends a greeting with a record that has left. Unlike an exchange of
// rosters, that is answered by a member that has heard the news already.
func (l *link) sendLeave(ctx context.Context, last Member) error {
	var current *session
	err := l.await(ctx, func() bool {
		current = l.session
		return current != nil || l.suspect || !l.running
	})
	if err != nil || current == nil {
		return errors.Join(ErrUnreachable, err)
	}
	s, err := l.t.open(ctx, current.conn, heartbeatProtocol)
	if err != nil {
		return err
	}
	var w welcome
	if err := roundTrip(s, l.t.greeting(last, l.id), maxWelcomeSize, &w); err != nil {
		return err
	}
	if len(w.Expulsion) == 0 {
		return errors.New("it still counts us a member")
	}
	return nil
}
