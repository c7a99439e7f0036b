package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/bootstrap"
)

// A candidate does not know the cluster's key, so the hello of the seed protocol is under
// the secret. An inquiry and a standing follow. A candidate that refuses the hello adds one
// byte, since it is as likely to have the wrong secret as the caller is.

var (
	errUnresolved    = errors.New("the name does not resolve")
	errMemberRefuses = fmt.Errorf("%w", ErrSecretDiffers)
)

func seedKey(secret Secret) Secret { return secret.Derive([]byte("seed")) }

// inquiry asks a seed for its standing.
type inquiry struct {
	// Plan is the ID of the cluster in the caller's plan, if it has one.
	Plan string `json:"plan,omitempty"`
}

func (*inquiry) check() error { return nil }

// standing is a seed's answer: that of a member, or else that of a candidate.
type standing struct {
	// A member gives its cluster's Key and when it Joined, or says that the caller's secret is Revoked.
	Key     Secret `json:"key,omitzero"`
	Joined  int64  `json:"joined,omitempty"`
	Revoked bool   `json:"revoked,omitempty"`

	// Member is the record that a candidate would have.
	Member *Member         `json:"member,omitempty"`
	Terms  bootstrap.Terms `json:"terms,omitzero"`
	Plan   *Plan           `json:"plan,omitempty"`

	addr ma.Multiaddr // where it answered
}

func (s *standing) check() error {
	if s.Member != nil {
		return cmp.Or(s.Member.check(), s.Plan.check())
	}
	if s.Key == (Secret{}) && !s.Revoked {
		return errors.New("the standing is neither a member's nor a candidate's")
	}
	return nil
}

func (s *standing) outline(id peer.ID) bootstrap.Peer {
	if s.Member == nil {
		return bootstrap.Peer{ID: string(id), Cluster: Cluster{Key: s.Key}.ID(), Joined: s.Joined}
	}
	return bootstrap.Peer{ID: string(id), Terms: s.Terms, Plan: s.Plan.outline()}
}

// poll is the outcome of asking all seeds once.
type poll struct {
	answers map[peer.ID]standing
	faults  []seedFault
}

type seedFault struct {
	addr ma.Multiaddr
	err  error
}

func (f seedFault) String() string {
	switch {
	case errors.Is(f.err, errUnresolved):
		return fmt.Sprint(f.addr, " does not resolve")
	case errors.Is(f.err, ErrSecretDiffers):
		return fmt.Sprint(f.addr, " has another secret")
	case errors.Is(f.err, ErrWireVersion):
		return fmt.Sprint(f.addr, " runs another release")
	default:
		return fmt.Sprint(f.addr, " does not answer")
	}
}

// refusal is an error if waiting cannot help: the secret is revoked, or all the seeds are
// members that do not know it.
func (p *poll) refusal() error {
	for _, answer := range p.answers {
		if answer.Revoked {
			return fmt.Errorf("%w, says the member at %s", ErrSecretReplaced, answer.addr)
		}
	}
	unsure := func(f seedFault) bool { return !errors.Is(f.err, errMemberRefuses) }
	if len(p.answers) > 0 || len(p.faults) == 0 || slices.ContainsFunc(p.faults, unsure) {
		return nil
	}
	return fmt.Errorf("%w: the cluster at %s has another", ErrSecretDiffers, p.faults[0].addr)
}

// pollSeeds asks the seeds, and the founders in our plan, whose silence is no fault.
func (c *candidate) pollSeeds(ctx context.Context, plan *Plan) *poll {
	t := c.t
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		p  = &poll{answers: map[peer.ID]standing{}}
		mu sync.Mutex
		// Once a member has answered, the rest only get a moment to show a second cluster.
		hurry = sync.OnceFunc(func() {
			timer := time.AfterFunc(t.timing.Heartbeat, cancel)
			context.AfterFunc(ctx, func() { timer.Stop() })
		})
	)
	ask := func(to peer.AddrInfo) error {
		answer, err := c.inquire(ctx, to, plan)
		if err != nil {
			return err
		}
		if answer.Member == nil {
			hurry()
		}
		mu.Lock()
		defer mu.Unlock()
		p.answers[to.ID] = answer
		return nil
	}

	addrs, unresolved := t.resolveSeeds(ctx)
	for _, name := range unresolved {
		p.faults = append(p.faults, seedFault{name, errUnresolved})
	}
	visitAll(addrs, func(addr ma.Multiaddr) {
		id, err := t.identify(ctx, addr)
		if err == nil && id != t.id {
			err = ask(peer.AddrInfo{ID: id, Addrs: []ma.Multiaddr{addr}})
		}
		if err != nil {
			log.Debug("no standing from a seed", "addr", addr, "err", err)
			mu.Lock()
			defer mu.Unlock()
			p.faults = append(p.faults, seedFault{addr, err})
		}
	})
	if plan != nil {
		visitAll(slices.DeleteFunc(slices.Clone(plan.Founders), func(m Member) bool {
			_, answered := p.answers[m.ID]
			return answered || m.ID == t.id
		}), func(m Member) { _ = ask(peer.AddrInfo{ID: m.ID, Addrs: m.Addrs}) })
	}
	return p
}

func (c *candidate) inquire(ctx context.Context, to peer.AddrInfo, plan *Plan) (answer standing, _ error) {
	t := c.t
	defer t.tracker.hold(to.ID)()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conn, err := t.dialOrGiveUp(ctx, to)
	if err != nil {
		return answer, err
	}
	_, err = t.openWith(ctx, conn, seedProtocol, func(s network.Stream) error {
		err := offerHello(s, seedKey(c.config.Secret), t.id, to.ID)
		if errors.Is(err, ErrWrongSecret) {
			if _, err := io.ReadFull(s, make([]byte, 1)); errors.Is(err, io.EOF) {
				return errMemberRefuses
			}
			return ErrSecretDiffers
		}
		if err != nil {
			return err
		}
		return roundTrip(s, &inquiry{plan.outline().Cluster}, maxStandingSize, &answer)
	})
	if ctx.Err() == nil && timedOut(err) {
		t.closeConns(conn) // it may lead to a process that has died
	}
	if err == nil && answer.Member != nil && answer.Member.ID != to.ID {
		err = errors.New("standing on behalf of another peer")
	}
	// The connection may be one that the peer made, from a port that nobody can dial.
	if answer.addr = conn.RemoteMultiaddr(); len(to.Addrs) > 0 {
		answer.addr = to.Addrs[0]
	}
	return answer, err
}

// serveSeed tells a candidate that knows the secret where we stand.
func (t *Transport) serveSeed(s network.Stream) error {
	remote := s.Conn().RemotePeer()
	select {
	case <-t.admitted:
		t.awaitCatchUp(remote)
	default:
		if t.candidate == nil {
			return ErrNotMember
		}
		return withDeadline(s, time.Now().Add(t.timing.Dial), func() error { return t.candidate.serve(s) })
	}

	return withDeadline(s, time.Now().Add(t.timing.Dial), func() error {
		var keys []Secret
		for _, dated := range t.roster.Load().secrets {
			keys = append(keys, seedKey(dated.Secret))
		}
		age, err := answerHelloUnder(s, keys, t.id, remote)
		if err != nil {
			return err
		}
		if err := readMessage(s, maxGreetingSize, new(inquiry)); err != nil {
			return err
		}
		if age > 0 {
			return writeMessage(s, &standing{Revoked: true})
		}
		return writeMessage(s, &standing{Key: t.clusterKey(), Joined: t.Self().Joined})
	})
}

func (c *candidate) serve(s network.Stream) error {
	remote := s.Conn().RemotePeer()
	if err := answerHello(s, seedKey(c.config.Secret), c.t.id, remote); err != nil {
		_, _ = s.Write([]byte{1}) // the refusal stands whether or not this arrives
		return err
	}
	var asked inquiry
	if err := readMessage(s, maxGreetingSize, &asked); err != nil {
		return err
	}
	c.hear(remote, asked.Plan)
	return writeMessage(s, new(c.standing()))
}
