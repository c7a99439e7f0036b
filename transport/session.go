package transport

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// session is a period in which a link's streams are open on one connection.
// When one of them fails, they all end.
type session struct {
	ctx   context.Context
	conn  network.Conn
	route route
	// spare has the request streams that are not in use.
	spare chan *requestStream

	heard   atomic.Bool // something arrived on conn since the last tick
	silence int         // ticks since then; the link's mutex guards it
}

// run makes sessions for as long as the link is wanted.
func (l *link) run() {
	for {
		ctx, abort, ok := l.beginAttempt()
		if !ok {
			return
		}
		err := l.attempt(ctx, abort)
		pause := l.endAttempt(ctx, err)
		abort(err)
		log.Debug("no session", "peer", l.id, "cause", context.Cause(ctx))
		select {
		case <-time.After(pause):
		case <-l.wake:
		case <-l.ctx.Done():
		}
	}
}

func (l *link) beginAttempt() (context.Context, context.CancelCauseFunc, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.wantedLocked() {
		l.running, l.offered = false, nil
		l.changedLocked()
		return nil, nil, false
	}
	ctx, abort := context.WithCancelCause(l.ctx)
	l.abort = abort
	return ctx, abort, true
}

// endAttempt returns how long to pause before the next one.
func (l *link) endAttempt(ctx context.Context, err error) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.session = nil
	if ctx.Err() == nil { // it failed by itself, before there was a session
		if l.failures++; l.failures >= failuresToSuspect {
			l.suspectLocked(err)
		}
	}
	l.changedLocked()
	pause := min(firstRedial<<min(l.failures, 16), l.t.timing.Redial)
	return pause - rand.N(pause/4+1) // so that peers do not redial in step
}

// attempt connects, and if that succeeds, stays for the whole session.
func (l *link) attempt(ctx context.Context, abort context.CancelCauseFunc) error {
	defer l.t.tracker.hold(l.id)()
	conn, err := l.connect(ctx)
	if err != nil {
		return err
	}
	beats, welcome, err := l.greet(ctx, conn)
	if err != nil {
		l.t.logRefusal(conn, err)
		if errors.Is(err, ErrWrongSecret) {
			l.t.dropImpostor(conn)
		}
		// The next attempt must not be given a dead connection again. An aborted
		// attempt proves nothing, though yamux reports it as a timeout.
		if ctx.Err() == nil && timedOut(err) {
			_ = conn.Close()
		}
		return err
	}
	s := &session{ctx: ctx, conn: conn, route: directRoute, spare: make(chan *requestStream, spareRequestStreams)}
	if isRelayed(conn) {
		s.route = relayedRoute
	}
	if !l.establish(s, welcome.Incarnation) {
		return context.Cause(ctx)
	}

	var streams sync.WaitGroup
	for i := range l.lanes {
		streams.Go(func() { abort(l.writeLane(s, &l.lanes[i], abort)) })
	}
	if s.route == directRoute {
		streams.Go(func() { l.keepReservation(s) })
	} else {
		streams.Go(func() { l.seekDirect(s, abort) })
	}
	abort(l.listen(s, beats, welcome.Digest))
	streams.Wait()
	return context.Cause(ctx)
}

func (l *link) connect(ctx context.Context) (conn network.Conn, err error) {
	l.mu.Lock()
	conn, l.offered = l.offered, nil
	dialling := conn == nil || conn.IsClosed()
	l.dialling = dialling
	l.mu.Unlock()
	if !dialling {
		return conn, nil
	}

	conn, err = l.dialAnyRoute(ctx)

	l.mu.Lock()
	defer l.mu.Unlock()
	l.dialling = false
	return conn, err
}

// establish makes s the link's session, unless it was aborted meanwhile.
func (l *link) establish(s *session, incarnation uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	if restarted := l.meetLocked(s.conn, incarnation); l.pinned && (l.suspect || restarted) {
		l.t.spreadVerdict(l.id, true)
	}
	if s.route != l.lastRoute && (s.route == relayedRoute || l.lastRoute == relayedRoute) {
		log.Info("route changed", "peer", l.member.Name, "relayed", s.route == relayedRoute)
	}
	if s.route == directRoute {
		l.lastIP = remoteIP(s.conn)
		// The peer's own session follows us to this connection.
		l.t.closeConns(l.t.circuits.swarm.ConnsToPeer(l.id)...)
	}
	l.session, l.lastRoute, l.offered = s, s.route, nil
	l.latest.Store(s)
	l.refused.Store(false)
	l.suspect, l.silence, l.failures = false, 0, 0
	l.lossy = true // whatever session follows this one
	l.reportLocked(nil)
	return true
}

// meetLocked notes which of the peer's processes is on conn. If the peer has restarted,
// it closes the older connections, whichever side's greeting brought the news.
func (l *link) meetLocked(conn network.Conn, incarnation uint64) (restarted bool) {
	restarted = l.incarnation != 0 && l.incarnation != incarnation
	l.incarnation = incarnation
	if restarted {
		for _, old := range l.t.connsTo(l.id) {
			if old.Stat().Opened.Before(conn.Stat().Opened) {
				l.t.closeConns(old)
			}
		}
	}
	return restarted
}

// handleInbound handles the peer's opening a session of its own, on conn.
func (l *link) handleInbound(conn network.Conn, g *greeting) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.meetLocked(conn, g.Incarnation):
		// Our session leads to the process that died.
		l.abort(errSuperseded)
		l.session = nil
	case l.session != nil && g.Lossy:
		l.reportLocked(nil) // what was lost may be answers that we wait for
	}
	l.offered = conn
	l.retryLocked()
	l.useLocked()
}

// currentSession returns nil if there is none.
func (l *link) currentSession() *session {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.session
}

// awaitSession fails if the peer is or becomes suspect. The caller occupies the link.
func (l *link) awaitSession(ctx context.Context) (current *session, err error) {
	err = l.await(ctx, func() bool {
		current = l.session
		return l.suspect || current != nil && current.ctx.Err() == nil
	})
	if err == nil && current == nil {
		err = errors.New("it is suspect")
	}
	return current, err
}

func timedOut(err error) bool {
	var timeout interface{ Timeout() bool }
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.As(err, &timeout) && timeout.Timeout()
}
