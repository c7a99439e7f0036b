package transport

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// Why a session ends or a peer is suspect.
var (
	errSilent     = errors.New("its heartbeats stopped")
	errHearsay    = errors.New("its neighbours cannot reach it")
	errStale      = errors.New("the connection is silent, though the peer is heard on another")
	errIdle       = errors.New("the link is idle")
	errSuperseded = errors.New("the peer has called us")
)

// link is all that we keep about one other member. While it is wanted, it runs
// a goroutine that makes one session after another. Methods whose names end in
// Locked need mu, which is never held across I/O or a call to the handler.
type link struct {
	t    *Transport
	id   peer.ID
	ctx  context.Context // ends when the member leaves or the transport stops
	end  context.CancelCauseFunc
	wake chan struct{} // cuts a pause between attempts short

	heard   atomic.Bool             // something arrived since the last tick
	latest  atomic.Pointer[session] // for readers of lanes, which take no lock
	stalled atomic.Int32            // lanes over QUIC whose reader is in the handler

	refused atomic.Bool // a failed hello was logged since the last session

	mu      sync.Mutex
	changed chan struct{} // closed and replaced for the sake of await
	member  Member        // zero until the handler has stored it
	lanes   [laneCount]lane

	pinned  bool // a neighbour, wanted even without traffic
	uses    int  // requests and circuits under way
	idle    int  // ticks since the last use
	running bool

	abort     context.CancelCauseFunc // ends the current attempt and its session
	dialling  bool
	session   *session     // nil until the attempt has succeeded
	offered   network.Conn // on which the peer has just called us
	lastIP    net.IP
	lastRoute route
	lastRelay peer.ID
	// incarnation tells the peer's processes apart; zero until we have met one.
	incarnation uint64
	// lossy is set once frames for the peer may have been lost.
	lossy bool

	suspect  bool
	silence  int // ticks since we heard anything
	failures int // attempts since the last session

	reports   []error // calls of Handler.Link to come: down for a reason, or up if that is nil
	reporting bool
}

func newLink(t *Transport, id peer.ID) *link {
	l := &link{
		t:       t,
		id:      id,
		wake:    make(chan struct{}, 1),
		changed: make(chan struct{}),
		idle:    t.timing.ticks(t.timing.Idle),
		abort:   func(error) {},
		lanes: [laneCount]lane{
			framesLane: newLane(framesProtocol, framesQueueLimit),
			bulkLane:   newLane(bulkProtocol, bulkQueueLimit),
		},
	}
	l.ctx, l.end = context.WithCancelCause(t.ctx)
	return l
}

// setMember takes the member's record, once it is stored.
func (l *link) setMember(m Member) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.member
	if m.equal(old) {
		return
	}
	l.member = m
	switch {
	case m.Left:
		l.end(ErrNotMember)
		l.suspectLocked(ErrNotMember)
	case old.ID != "" && !slices.EqualFunc(m.Addrs, old.Addrs, ma.Multiaddr.Equal):
		l.t.host.Peerstore().SetAddrs(l.id, old.Addrs, 0)
		l.lastIP = nil
		l.retryLocked()
	default:
		l.startLocked()
	}
}

func (l *link) setPinned(pinned bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pinned = pinned
	l.startLocked()
}

func (l *link) alive() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.suspect
}

func (l *link) useLocked() {
	l.idle = 0
	l.startLocked()
}

// keepOpen keeps the link open until release is called.
func (l *link) keepOpen() (release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.uses++
	l.useLocked()
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.uses--
	}
}

func (l *link) wantedLocked() bool {
	busy := l.uses > 0 || l.lanes[framesLane].writing || l.lanes[bulkLane].writing
	return l.ctx.Err() == nil && (l.pinned || busy || l.idle < l.t.timing.ticks(l.t.timing.Idle))
}

func (l *link) startLocked() {
	if !l.running && l.member.ID != "" && l.wantedLocked() {
		l.silence, l.failures = 0, 0
		l.running = l.t.tasks.spawn(l.run)
	}
}

// retryLocked has a link that is still trying to connect start afresh at once.
func (l *link) retryLocked() {
	l.silence, l.failures = 0, 0
	if l.dialling {
		l.abort(errSuperseded)
	}
	if l.running && l.session == nil {
		signal(l.wake)
	}
}

// tick is called once in each heartbeat interval.
func (l *link) tick() {
	// QUIC shares one flow-control window among a connection's streams. Two that
	// we are not reading can fill it, and then the silence is of our own making.
	stalled := l.stalled.Load() >= laneCount
	heard := l.heard.Swap(false) || stalled
	timing := l.t.timing
	idleLimit := timing.ticks(timing.Idle)

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.idle < idleLimit || l.suspect && !l.running {
		l.idle++
	}
	switch {
	case !l.running:
		// Word of a recovery can be lost, so now and then we look for ourselves.
		if l.idle >= 2*idleLimit {
			l.idle = idleLimit - timing.ticks(timing.Dial)
			l.startLocked()
		}
	case !l.wantedLocked():
		l.abort(errIdle)
	case heard || l.suspect:
		l.silence = 0
	default:
		if l.silence++; l.silence >= timing.ticks(timing.SuspectAfter) {
			l.abort(errSilent)
			l.suspectLocked(errSilent)
			// libp2p would go on offering these connections for most of a minute.
			l.t.closeConns(l.t.connsTo(l.id)...)
		}
	}
	l.dropStaleSessionLocked(stalled)
}

// dropStaleSessionLocked ends a session whose own connection has gone silent. A
// peer that has found a new way to us, from a new address or through a relay,
// is heard all the same, while what we send it is lost.
func (l *link) dropStaleSessionLocked(stalled bool) {
	s := l.session
	if s == nil || s.ctx.Err() != nil {
		return
	}
	if s.heard.Swap(false) || stalled {
		s.silence = 0
	} else if s.silence++; s.silence >= l.t.timing.ticks(l.t.timing.SuspectAfter) && l.silence < s.silence-1 {
		l.abort(errStale)
		l.t.closeConns(s.conn)
	}
}

// takeVerdict takes a neighbour's verdict on the peer. What we see on a link of our
// own counts for more.
func (l *link) takeVerdict(alive bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.ctx.Err() != nil || alive != l.suspect:
	case l.running && alive:
		l.retryLocked()
	case l.running:
	case alive:
		l.suspect = false
		l.reportLocked(nil)
	default:
		l.suspectLocked(errHearsay)
	}
}

func (l *link) suspectLocked(reason error) {
	if l.suspect {
		return
	}
	l.suspect, l.lossy = true, true
	for i := range l.lanes {
		l.t.stats.framesDropped.Add(uint64(l.lanes[i].discard()))
	}
	l.reportLocked(reason)
	if l.pinned && !l.member.Left {
		l.t.spreadVerdict(l.id, false)
	}
}

// reportLocked queues a call of Handler.Link. A handler that falls behind gets
// the last two changes, which tell it all that it can act on.
func (l *link) reportLocked(reason error) {
	if n := len(l.reports); n == 0 || (l.reports[n-1] == nil) != (reason == nil) {
		l.reports = append(l.reports[max(0, n-1):], reason)
	}
	if !l.reporting {
		l.reporting = l.t.tasks.spawn(l.deliverReports)
	}
	l.changedLocked()
}

func (l *link) deliverReports() {
	for l.t.reached(l.t.started) {
		l.mu.Lock()
		reports, name := l.reports, l.member.Name
		l.reports, l.reporting = nil, len(reports) > 0
		l.changedLocked()
		l.mu.Unlock()
		if len(reports) == 0 {
			return
		}
		for _, reason := range reports {
			switch {
			case reason == nil:
				log.Info("link is up", "peer", name)
			case errors.Is(reason, ErrNotMember):
				log.Info("peer has left", "peer", name)
			default:
				log.Warn("peer is suspect", "peer", name, "id", l.id, "reason", reason)
			}
			l.t.handler.Link(l.id, reason == nil)
		}
	}
}

func (l *link) changedLocked() {
	close(l.changed)
	l.changed = make(chan struct{})
}

// await waits until ready, which is called with mu held, returns true.
func (l *link) await(ctx context.Context, ready func() bool) error {
	for {
		l.mu.Lock()
		done, changed := ready(), l.changed
		l.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		}
	}
}
