package vote

import (
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/limit"
)

// Journey is one peer's part in one journey, as elector and as juror. It is for one
// goroutine at a time. Its methods only take note; Ready says what to do.
type Journey struct {
	chain
	key     crypto.PrivKey
	self    string
	expires time.Time
	states  map[Digest][]byte

	// head is what the store should have, and saved what it has.
	head, saved head
	// writes has the changes to the charter and the states that Ready has yet to hand out.
	writes []Write

	// working is set from a Run or a Settle until the driver has reported on it.
	working    bool
	roundTimer roundTimer
	spread     spread
}

// Effects is what the driver must do, in this order.
type Effects struct {
	// Writes are to be committed together and synced before anything below, and before
	// the answer of a Serve leaves.
	Writes []Write
	Sends  []Send
	// Run is to be answered with Ran, and Settle with Settled. One is under way at a time.
	Run    *Run
	Settle *Settle
	// Wake is when Ready must next be called, if nothing else happens.
	Wake time.Time
	// Idle means that only a request or the expiry can bring more work, so the Journey
	// may be dropped from memory and restored then.
	Idle bool
	// Expired means that all its records are to be deleted, and the Journey dropped.
	Expired bool
}

// Send is a request for another peer. It may be lost, repeated or delayed.
type Send struct {
	To      peer.ID
	Request []byte
}

// Join starts this peer's part in a journey of which it has no record.
func Join(now time.Time, c *Charter, key crypto.PrivKey) (*Journey, error) {
	switch {
	case !now.Before(c.Expires()):
		return nil, ErrExpired
	case c.launched.After(now.Add(limit.VotedClockSkew)):
		return nil, fmt.Errorf("%w: it is dated %v, and this peer's clock says %v", ErrCharter, c.launched, now.UTC())
	}
	j, err := newJourney(now, c, key)
	if err != nil {
		return nil, err
	}
	j.head.opened, j.writes = now, []Write{{charterKey, c.encoded}}
	return j, nil
}

func newJourney(now time.Time, c *Charter, key crypto.PrivKey) (*Journey, error) {
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(c.Peers(), id) {
		return nil, fmt.Errorf("%w: this peer has no part in it", ErrCharter)
	}
	return &Journey{
		chain: newChain(c), key: key, self: c.names[id], expires: c.Expires(),
		states:     map[Digest][]byte{emptyDigest: emptyState},
		roundTimer: roundTimer{woke: now},
		spread:     spread{changed: now, peers: map[string]*neighbour{}},
	}, nil
}

// Charter is the journey's.
func (j *Journey) Charter() *Charter { return j.charter }

// Depositor reports whether the journey has ended and this peer was of its last jury, and
// if so its rank there. Those peers tell the world of the end.
func (j *Journey) Depositor() (rank int, ok bool) {
	rank = slices.Index(j.stages[len(j.stages)-1].jury, j.self)
	return rank, rank >= 0 && j.open() == nil
}

// Serve takes a request and returns its answer. Call Ready after a refusal too: what
// the request proved before its first falsehood is kept.
func (j *Journey) Serve(from peer.ID, request Message) ([]byte, error) {
	if err := j.take(from, request); err != nil {
		return nil, err
	}
	name := j.charter.names[from]
	answer := j.lacking(name, request.summary, request.reading)
	answer.summary = j.summarize()
	return answer.encode(), nil
}

// Answered takes the answer to a Send. A request that got none needs no report.
func (j *Journey) Answered(from peer.ID, answer []byte) error {
	m, err := Decode(answer)
	if err != nil {
		return err
	}
	if err := j.take(from, m); err != nil {
		return err
	}
	if n := j.spread.peers[j.charter.names[from]]; n != nil {
		n.unanswered = false
	}
	return nil
}

func (j *Journey) take(from peer.ID, m Message) error {
	if err := j.absorb(m); err != nil {
		return err
	}
	if len(m.state) > 0 {
		if d := digestOf(m.state); slices.Contains(j.wants(), d) {
			j.hold(d, m.state)
		}
	}
	if name := j.charter.names[from]; name != "" && !m.reading {
		theirs := m.summary
		j.spread.peer(name).theirs = &theirs
	}
	return nil
}

// Ready does all that the evidence and the time allow. An error is one of the key.
func (j *Journey) Ready(now time.Time) (Effects, error) {
	e := Effects{Wake: j.expires}
	expired := !now.Before(j.expires)
	if !expired {
		if err := j.judge(now, &e); err != nil {
			return Effects{}, err
		}
	}
	j.work(expired, &e)
	if expired {
		e.Expired, e.Wake = !j.working, now.Add(time.Hour)
	}
	j.release()

	e.Writes = j.changes()
	if len(e.Writes) > 0 {
		j.head.idle = false
		j.spread.change(now)
	}
	if !expired && !j.head.idle {
		j.send(now, &e)
		j.head.idle = !j.working && e.Wake.Equal(j.expires)
	}
	e.Writes, e.Idle = append(e.Writes, j.changes()...), j.head.idle && !j.working
	return e, nil
}

func (e *Effects) wakeBy(at time.Time) {
	if at.Before(e.Wake) {
		e.Wake = at
	}
}

// cast signs a vote of this peer's.
func (j *Journey) cast(s *stage, v vote) (err error) {
	v.journey, v.stage, v.signer = j.charter.id, s.index, j.self
	signed := v.signed(s.prior)
	if v.signature, err = j.key.Sign(signed); err == nil {
		j.charter.remember(j.self, signed, v.signature)
		s.add(v)
	}
	return err
}
