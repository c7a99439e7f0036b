package httpapi

import (
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// listener bounds the API's connections, which use the same file descriptors as the
// store. At the bound, a newcomer takes the place of one that keeps the server waiting.
// netutil.LimitListener will not do: idle connections would lock everyone out.
type listener struct {
	*net.TCPListener
	limit int
	// start is the origin of the connections' times, which are thus monotonic.
	start time.Time
	// freed has a signal after a connection has closed.
	freed  chan struct{}
	closed atomic.Bool
	// full follows conns, so that a request need not take the lock.
	full atomic.Bool

	mu     sync.Mutex
	conns  map[*conn]struct{}
	parked int
}

func newListener(inner *net.TCPListener, limit int) *listener {
	return &listener{TCPListener: inner, limit: limit, start: time.Now(), freed: make(chan struct{}, 1), conns: map[*conn]struct{}{}}
}

func (l *listener) Accept() (net.Conn, error) {
	accepted, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	c := &conn{lazyConn: newLazyConn(accepted), socket: accepted, listener: l}
	for !l.admit(c) {
		if l.closed.Load() {
			_ = accepted.Close()
			return nil, net.ErrClosed
		}
		if victim := l.victim(); victim != nil {
			_ = victim.Close()
			continue
		}
		select {
		case <-l.freed:
		case <-time.After(roomPoll):
		}
	}
	return c, nil
}

func (l *listener) Close() error {
	l.closed.Store(true)
	return l.TCPListener.Close()
}

func (l *listener) admit(c *conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.full.Load() {
		return false
	}
	c.evictAfter(tokenWait)
	l.conns[c] = struct{}{}
	l.full.Store(len(l.conns) >= l.limit)
	return true
}

// victim is the connection that is longest overdue, of those without a token if any.
func (l *listener) victim() (victim *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := int64(time.Since(l.start))
	for c := range l.conns {
		if c.evictAt.Load() <= now && (victim == nil || c.goesBefore(victim)) {
			victim = c
		}
	}
	return victim
}

func (l *listener) countParked() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return int64(l.parked)
}

// conn is a client's connection. Behind a program's own server it is nil, and the
// methods that requests call do nothing.
type conn struct {
	*lazyConn
	socket   *net.TCPConn
	listener *listener
	// trusted is set once a request has shown a token.
	trusted atomic.Bool
	// evictAt is the time since the listener's start from which it may be evicted.
	evictAt atomic.Int64
}

type connKey struct{}

func withConn(ctx context.Context, c net.Conn) context.Context {
	if secure, ok := c.(*tls.Conn); ok {
		c = secure.NetConn()
	}
	return context.WithValue(ctx, connKey{}, c)
}

func connOf(r *http.Request) *conn {
	c, _ := r.Context().Value(connKey{}).(*conn)
	return c
}

func (c *conn) Close() error {
	err, l := c.socket.Close(), c.listener
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, c)
	l.full.Store(len(l.conns) >= l.limit)
	select {
	case l.freed <- struct{}{}:
	default:
	}
	return err
}

// CloseWrite lets net/http deliver a refusal ahead of a reset.
func (c *conn) CloseWrite() error { return c.socket.CloseWrite() }

func (c *conn) goesBefore(other *conn) bool {
	if trusted := c.trusted.Load(); trusted != other.trusted.Load() {
		return !trusted
	}
	return c.evictAt.Load() < other.evictAt.Load()
}

func (c *conn) evictAfter(wait time.Duration) {
	c.evictAt.Store(int64(time.Since(c.listener.start) + wait))
}

// protect spares the connection while the peer works for a client that has a token.
func (c *conn) protect() {
	if c != nil {
		c.trusted.Store(true)
		c.evictAt.Store(math.MaxInt64)
	}
}

// awaitClient says that it is for the client to read, or to send its next request.
// Without a token, that earns it no more time.
func (c *conn) awaitClient() {
	if c != nil && c.trusted.Load() {
		c.evictAfter(stallWait)
	}
}

// crowded reports whether the next client would have to wait for a place.
func (c *conn) crowded() bool { return c != nil && c.listener.full.Load() }

// park counts a request that waits at length. It refuses one that would take a
// connection of the quarter that is kept for short calls.
func (c *conn) park() bool {
	if c == nil {
		return true
	}
	l := c.listener
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.parked >= l.limit-l.limit/4 {
		return false
	}
	l.parked++
	return true
}

func (c *conn) unpark() {
	if c != nil {
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		c.listener.parked--
	}
}
