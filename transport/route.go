package transport

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/wait"
)

var (
	errNoRelay     = errors.New("no other member can relay to it")
	errDirectAgain = errors.New("a direct connection works again")
)

// route is the kind of connection that a session has.
type route int

const (
	noRoute route = iota
	directRoute
	relayedRoute
)

// dialResult is how one of two racing dials ended.
type dialResult struct {
	conn network.Conn
	err  error
}

// dialAnyRoute races a direct dial with one through other members, which starts
// when the direct one has failed or has hung for a heartbeat.
func (l *link) dialAnyRoute(ctx context.Context) (network.Conn, error) {
	l.mu.Lock()
	last, suspect := l.lastRoute, l.suspect
	l.mu.Unlock()

	ctx, cancel := context.WithCancel(ctx)
	var dials sync.WaitGroup
	defer dials.Wait()
	defer cancel()
	directFailed := make(chan struct{})
	relayed := make(chan dialResult, 1)
	dials.Go(func() {
		conn, err := l.dialRelayed(ctx, last == relayedRoute, directFailed)
		if relayed <- (dialResult{conn, err}); err == nil {
			cancel()
		}
	})

	conn, err := l.dialDirect(ctx, func(probing context.Context) {
		if last != relayedRoute { // or else the refusal is no news
			l.markSuspect(probing, errRefused)
		}
	})
	// Relays must not delay the verdict on a peer that has just died.
	if err == nil || last == directRoute && !suspect && ctx.Err() == nil {
		return conn, err
	}
	close(directFailed)
	if result := <-relayed; result.err == nil {
		return result.conn, nil
	}
	return nil, err
}

func (l *link) dialDirect(ctx context.Context, refused func(context.Context)) (network.Conn, error) {
	l.mu.Lock()
	to, lastIP := peer.AddrInfo{ID: l.id, Addrs: l.member.Addrs}, l.lastIP
	l.mu.Unlock()
	return l.t.dial(ctx, to, lastIP, refused)
}

// markSuspect makes the peer suspect, unless the dial that found the reason is over.
func (l *link) markSuspect(dialling context.Context, reason error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if dialling.Err() == nil {
		l.suspectLocked(reason)
	}
}

// dialRelayed asks relays in rounds while the direct dial lasts, and once more
// when that has failed. For a peer that was relayed last time it starts at once,
// and the relays' word that it is gone stands in for a refused dial.
func (l *link) dialRelayed(ctx context.Context, wasRelayed bool, directFailed <-chan struct{}) (network.Conn, error) {
	pause := l.t.timing.Heartbeat
	if wasRelayed {
		pause = 0
	}
	for round, final := 1, false; !final; round++ {
		select {
		case <-time.After(pause):
		case <-directFailed:
			final = true
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		if conn := l.askRelays(ctx); conn != nil {
			return conn, nil
		}
		pause = l.t.timing.Redial
		if wasRelayed && l.alive() {
			if pause = firstRedial << round; round >= failuresToSuspect {
				l.markSuspect(ctx, errNoRelay)
			}
		}
	}
	return nil, errNoRelay
}

// askRelays tries one relay after another, and returns nil if none has a way.
func (l *link) askRelays(ctx context.Context) network.Conn {
	ctx, cancel := context.WithTimeout(ctx, l.t.timing.Dial)
	defer cancel()
	for _, via := range l.relays() {
		conn, err := l.t.circuits.dial(ctx, via, l.id)
		if l.noteRelay(via, err == nil); err == nil {
			return conn
		}
		if log.Debug("no circuit", "peer", l.id, "relay", via, "err", err); ctx.Err() != nil {
			break
		}
	}
	return nil
}

// noteRelay takes the first place from a relay that has failed, since a silent one
// uses up a whole round.
func (l *link) noteRelay(via peer.ID, worked bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if worked {
		l.lastRelay = via
	} else if l.lastRelay == via {
		l.lastRelay = ""
	}
}

// relays picks among the peer's neighbours, which keep sessions with it, those
// with which we have a direct one. The order is random, to spread the load and
// to get round to all, but one that worked before comes first.
func (l *link) relays() (chosen []peer.ID) {
	t := l.t
	l.mu.Lock()
	last := l.lastRelay
	l.mu.Unlock()
	all := slices.Collect(maps.Keys(neighbours(t.roster.Load().ring, l.id, t.meshLimit, t.Alive)))
	rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	if i := slices.Index(all, last); i > 0 {
		all[0], all[i] = all[i], all[0]
	}
	for _, id := range all {
		via := t.link(id)
		if via == nil || !via.alive() {
			continue
		}
		via.keepOpen()() // in a large cluster, this opens a link for the next round
		if via.directSession() != nil {
			if chosen = append(chosen, id); len(chosen) == maxRelaysAsked {
				break
			}
		}
	}
	return chosen
}

// dial returns a relayed connection to a peer, which may be one that exists.
// Only the peer's link calls it, so the one address is ours to set.
func (c *circuits) dial(ctx context.Context, via, to peer.ID) (network.Conn, error) {
	addr, err := ma.NewMultiaddr(fmt.Sprintf("/p2p/%s/p2p-circuit", via))
	if err != nil {
		return nil, err
	}
	c.swarm.Peerstore().ClearAddrs(to)
	c.swarm.Peerstore().AddAddr(to, addr, peerstore.TempAddrTTL)
	c.swarm.Backoff().Clear(to)
	return c.swarm.DialPeer(ctx, to)
}

// seekDirect dials for as long as a relayed session lasts, and ends that in
// favour of the first direct connection that proves to work.
func (l *link) seekDirect(s *session, abort context.CancelCauseFunc) {
	timing := l.t.timing
	for pause := timing.Heartbeat; wait.Sleep(s.ctx, pause); pause = min(2*pause, timing.Dial) {
		conn, err := l.dialDirect(s.ctx, func(context.Context) {})
		if err != nil || isRelayed(conn) || !l.t.answers(s.ctx, conn) {
			continue
		}
		l.mu.Lock()
		l.offered = conn
		l.mu.Unlock()
		abort(errDirectAgain)
	}
}

// answers closes a connection on which a hello times out, since the host would
// offer it again.
func (t *Transport) answers(ctx context.Context, conn network.Conn) bool {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	_, err := t.open(ctx, conn, heartbeatProtocol)
	if ctx.Err() == nil && timedOut(err) {
		t.closeConns(conn)
	}
	return err == nil
}

// directSession returns nil if the link has no session, or a relayed one.
func (l *link) directSession() *session {
	if s := l.currentSession(); s != nil && s.route == directRoute {
		return s
	}
	return nil
}

// Relayed reports whether frames for a member now go through another.
func (t *Transport) Relayed(id peer.ID) bool {
	l := t.link(id)
	if l == nil {
		return false
	}
	s := l.currentSession()
	return s != nil && s.route == relayedRoute
}
