package transport

import (
	"context"
	"crypto/hmac"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/fpnode/fpnode/internal/wait"
)

// passes prove to one peer that the sender knows some of the cluster's secrets.
// A member offers one for each, since it cannot tell how far behind the other is.
type passes [][]byte

func newPasses(secrets []DatedSecret, from, to peer.ID) passes {
	all := make(passes, len(secrets))
	for i, s := range secrets {
		all[i] = prove("pass", s.Secret, from, to)
	}
	return all
}

// authorizes reports whether self may deal with a caller. One that is in the roster needs
// no pass, which is why a member that missed a change of secret is not shut out.
func (r *roster) authorizes(caller, self peer.ID, offered passes) bool {
	if _, known := r.byID[caller]; known {
		return true
	}
	want := newPasses(r.secrets[:1], caller, self)[0]
	return slices.ContainsFunc(offered, func(pass []byte) bool { return hmac.Equal(pass, want) })
}

// awaitCatchUp keeps a stranger waiting until we have caught up, lest a restart give
// a revoked ticket another chance.
func (t *Transport) awaitCatchUp(caller peer.ID) {
	if _, known := t.roster.Load().byID[caller]; !known {
		t.reached(t.caughtUp)
	}
}

// catchUp asks our neighbours what happened while we were down.
func (t *Transport) catchUp() {
	defer close(t.caughtUp)
	nearby := neighbours(t.roster.Load().ring, t.id, t.meshLimit, t.Alive)
	t.compareRosters(t.ctx, slices.Collect(maps.Keys(nearby)))
}

// RotateSecret replaces the cluster's secret, which revokes every ticket made so
// far. It returns once the members that answer have stored the new one, and names
// the others. Those learn it from the first member that they meet, and honour the
// old tickets until then. Links and frames are not affected.
//
// Of changes made at once, all members come to keep the same. After an error the
// secret has not changed.
func (t *Transport) RotateSecret(ctx context.Context) (missed []peer.ID, err error) {
	// The new secret must outrank all others, and reach nobody who was forgotten.
	t.compareRosters(ctx, t.roster.Load().ring)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	err = t.replaceRoster(func(r *roster) (*roster, error) {
		return r.withSecrets([]DatedSecret{{NewSecret(), max(time.Now().UnixMicro(), r.secrets[0].Made+1)}}), nil
	})
	if err != nil {
		return nil, err
	}
	told := t.compareRosters(ctx, t.roster.Load().ring)
	// The answers may have brought newcomers.
	return slices.DeleteFunc(slices.Clone(t.roster.Load().ring), func(id peer.ID) bool { return id == t.id || told[id] }), nil
}

// compareRosters exchanges rosters with members, and returns those that did.
func (t *Transport) compareRosters(ctx context.Context, ids []peer.ID) map[peer.ID]bool {
	var (
		mu       sync.Mutex
		answered = make(map[peer.ID]bool)
		calls    errgroup.Group
	)
	calls.SetLimit(maxComparisons)
	for _, id := range ids {
		if id == t.id {
			continue
		}
		calls.Go(func() error {
			err := t.link(id).compareRosters(ctx)
			if err != nil {
				log.Debug("roster exchange failed", "peer", id, "err", err)
			}
			mu.Lock()
			defer mu.Unlock()
			answered[id] = err == nil
			return nil
		})
	}
	_ = calls.Wait()
	return answered
}

// compareRosters gives the peer Timing.Dial to answer, on however many sessions.
func (l *link) compareRosters(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, l.t.timing.Dial)
	defer cancel()
	defer l.keepOpen()()
	for {
		current, err := l.awaitSession(ctx)
		if err != nil {
			return err
		}
		attempt, abort := context.WithCancel(ctx)
		unwatch := context.AfterFunc(current.ctx, abort)
		err = l.t.exchangeRosters(attempt, current.conn)
		unwatch()
		abort()
		if err == nil || current.ctx.Err() == nil || !wait.Sleep(ctx, firstRedial) {
			return err
		}
	}
}
