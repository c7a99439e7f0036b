package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/wait"
)

// A heartbeat stream opens with a greeting and a welcome. After that, the peer
// that accepted it writes a beat at each interval: the digest of its roster.
const beatSize = 8

// greeting opens a session.
type greeting struct {
	Member      Member `json:"member"`
	Passes      passes `json:"passes"`
	Incarnation uint64 `json:"incarnation"`
	// Interval is how often the caller wants a beat, in nanoseconds.
	Interval time.Duration `json:"interval"`
	// Lossy says that earlier frames from the caller may have been lost.
	Lossy bool `json:"lossy,omitempty"`
}

func (g *greeting) check() error {
	if g.Interval < minHeartbeat {
		return fmt.Errorf("heartbeat interval %v is too short", g.Interval)
	}
	return g.Member.check()
}

// welcome answers a greeting, once the caller's record is stored.
type welcome struct {
	Incarnation uint64 `json:"incarnation"`
	Digest      uint64 `json:"digest"`
	// Expulsion is for a caller that has left: its record, and that of the
	// member that forgot it or holds its name, if there is one.
	Expulsion []Member `json:"expulsion,omitempty"`
}

func (w *welcome) check() error { return checkMembers(w.Expulsion) }

func (t *Transport) greeting(self Member, to peer.ID) *greeting {
	return &greeting{Member: self, Passes: newPasses(t.roster.Load().secrets, t.id, to), Incarnation: t.incarnation, Interval: t.timing.Heartbeat}
}

// greet opens the heartbeat stream of a new session.
func (l *link) greet(ctx context.Context, conn network.Conn) (network.Stream, *welcome, error) {
	t := l.t
	s, err := t.open(ctx, conn, heartbeatProtocol)
	if err != nil {
		return nil, nil, err
	}
	l.heard.Store(true)
	g := t.greeting(t.Self(), l.id)
	l.mu.Lock()
	g.Lossy = l.lossy
	l.mu.Unlock()
	w, err := t.exchangeGreetings(s, g)
	return s, w, err
}

func (t *Transport) exchangeGreetings(s network.Stream, g *greeting) (*welcome, error) {
	var w welcome
	err := withDeadline(s, time.Now().Add(t.timing.Dial), func() error {
		return roundTrip(s, g, maxWelcomeSize, &w)
	})
	if err == nil && len(w.Expulsion) > 0 {
		err = errors.Join(ErrLeft, t.learn(w.Expulsion...))
	}
	return &w, err
}

// listen reads the peer's beats until the session ends; it is tick that notices
// when they stop. The first digest is that of the welcome.
func (l *link) listen(s *session, beats io.Reader, digest uint64) error {
	// Gossip gets one interval to settle a difference. At the start of a session
	// there is none to wait for: one of us may have been away.
	differed := true
	var beat [beatSize]byte
	for {
		differs := digest != l.t.roster.Load().digest
		if differs && differed {
			l.t.reconcile(s.ctx, s.conn)
		}
		differed = differs
		l.t.gossip.host.introduce(l.id)

		if _, err := io.ReadFull(beats, beat[:]); err != nil {
			return err
		}
		l.heard.Store(true)
		s.heard.Store(true)
		digest = binary.BigEndian.Uint64(beat[:])
	}
}

// serveHeartbeat accepts a session and then beats for as long as it lasts.
func (t *Transport) serveHeartbeat(s network.Stream) error {
	stream := t.paced(s)
	var g greeting
	if err := readMessage(stream, maxGreetingSize, &g); err != nil {
		return err
	}
	id := s.Conn().RemotePeer()
	if g.Member.ID != id {
		return errors.New("greeting on behalf of another peer")
	}
	held, met := t.roster.Load().byID[id]
	var err error
	if met {
		err = t.learn(g.Member)
	} else {
		err = t.meet(&g)
	}
	if err != nil {
		return err
	}
	if met && g.Member.supersedes(held) {
		// It changed while it was down, and had nobody to gossip to when it started.
		t.spreadToUnlinked(rumour{Members: []Member{g.Member}})
	}

	r := t.roster.Load()
	m, known := r.byID[id]
	if !known {
		return ErrNotMember // the roster is full
	}
	if m.Left {
		records := []Member{m}
		if by, known := r.byID[m.LeftBy]; known {
			records = append(records, by)
		} else if holder, taken := r.named(m.Name); taken {
			records = append(records, holder)
		}
		return writeMessage(stream, &welcome{Expulsion: records})
	}
	l := t.link(id)
	l.handleInbound(s.Conn(), &g)
	if err := writeMessage(stream, &welcome{Incarnation: t.incarnation, Digest: r.digest}); err != nil {
		return err
	}

	// The caller says nothing more, so a read returns when its session ends.
	if err := s.SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(l.ctx)
	defer cancel(nil)
	t.watch(s, cancel)
	var beat [beatSize]byte
	for wait.Sleep(ctx, g.Interval) {
		binary.BigEndian.PutUint64(beat[:], t.roster.Load().digest)
		if _, err := stream.Write(beat[:]); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// meet stores the record of a caller whom another member has admitted, as its
// passes show.
func (t *Transport) meet(g *greeting) error {
	t.awaitCatchUp(g.Member.ID)
	return t.amend(func(r *roster) ([]Member, error) {
		if !r.authorizes(g.Member.ID, t.id, g.Passes) {
			return nil, ErrRevoked
		}
		return r.news(t.id, []Member{g.Member}), nil
	})
}

// watch calls ended when the other end gives up a stream on which it has
// nothing more to say. Writing would not show that, because a write only queues.
func (t *Transport) watch(s network.Stream, ended context.CancelCauseFunc) {
	t.tasks.spawn(func() {
		_, err := s.Read(make([]byte, 1))
		ended(err)
	})
}
