package transport

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/wait"
)

// reunion finds members that are no longer at their stored addresses, through the seeds and
// the ticket of a restart. It only has to say where we are: the other then calls us.
type reunion struct {
	t      *Transport
	ticket []peer.AddrInfo
	// foreign has the peers of other clusters that have been logged.
	mu      sync.Mutex
	foreign map[peer.ID]bool
}

// run searches once at the start, which also reveals seeds of another cluster, and then
// whenever a member is missing.
func (r *reunion) run() {
	t := r.t
	// Links that work need no help, and get a head start.
	pause := t.timing.Heartbeat / 5
	for first := true; wait.Sleep(t.ctx, pause); first = false {
		if first || t.missesAMember() {
			r.search()
			pause = min(2*pause, t.timing.Dial)
		} else {
			pause = t.timing.Heartbeat
		}
	}
}

func (r *reunion) search() {
	t := r.t
	var calls sync.WaitGroup
	defer calls.Wait()
	for _, member := range r.ticket {
		// The link dials the stored addresses itself.
		stored := t.roster.Load().byID[member.ID].Addrs
		if slices.ContainsFunc(member.Addrs, func(addr ma.Multiaddr) bool { return !ma.Contains(stored, addr) }) {
			calls.Go(func() { r.call(member) })
		}
	}

	addrs, _ := t.resolveSeeds(t.ctx)
	for _, m := range t.roster.Load().members {
		if t.inTouch(m.ID) {
			addrs = slices.DeleteFunc(addrs, func(addr ma.Multiaddr) bool { return ma.Contains(m.Addrs, addr) })
		}
	}
	visitAll(addrs, func(addr ma.Multiaddr) {
		if id, err := t.identify(t.ctx, addr); err != nil {
			log.Debug("a seed does not answer", "addr", addr, "err", err)
		} else {
			r.call(peer.AddrInfo{ID: id, Addrs: []ma.Multiaddr{addr}})
		}
	})
}

// call greets a peer, which may have joined while we were away, unless we are in touch.
func (r *reunion) call(to peer.AddrInfo) {
	t := r.t
	if t.inTouch(to.ID) {
		return
	}
	defer t.tracker.hold(to.ID)()
	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	conn, err := t.dial(ctx, to, nil, func(context.Context) {})
	if err != nil {
		log.Debug("cannot call a peer", "id", to.ID, "addrs", to.Addrs, "err", err)
		return
	}
	s, err := t.open(ctx, conn, heartbeatProtocol)
	if err == nil {
		_, err = t.exchangeGreetings(s, t.greeting(t.Self(), to.ID))
	}
	if err == nil {
		return
	}
	log.Debug("cannot greet a peer", "id", to.ID, "err", err)
	switch wrong := errors.Is(err, ErrWrongSecret); {
	case wrong && t.link(to.ID) != nil:
		t.logRefusal(conn, err)
		t.dropImpostor(conn)
	case (wrong || errors.Is(err, ErrWireVersion)) && r.isNews(to.ID):
		log.Error("refused a seed that belongs to another cluster, or runs another release",
			"addrs", to.Addrs, "id", to.ID, "cluster", t.Cluster().ID())
	}
}

func (r *reunion) isNews(id peer.ID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.foreign[id] || len(r.foreign) >= maxSeedAddrs {
		return false
	}
	r.foreign[id] = true
	return true
}

// inTouch reports whether id is this peer, or a member that needs no finding.
func (t *Transport) inTouch(id peer.ID) bool {
	if l := t.link(id); l != nil {
		return l.inTouch()
	}
	return id == t.id
}

func (t *Transport) missesAMember() bool {
	return slices.ContainsFunc(t.roster.Load().ring, func(id peer.ID) bool { return !t.inTouch(id) })
}

func (l *link) inTouch() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.suspect && (l.session != nil || !l.running)
}
