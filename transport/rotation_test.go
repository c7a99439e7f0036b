package transport

import (
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

func (p *testPeer) storedSecret() Secret { return p.storedCluster().Secrets[0].Secret }

func (p *testPeer) rotate(t *testing.T, absent ...peer.ID) {
	t.Helper()
	if missed, err := p.RotateSecret(t.Context()); err != nil || !slices.Equal(missed, absent) {
		t.Errorf("the change missed %v, not %v: %v", missed, absent, err)
	}
}

// via is a first start with a ticket's secrets, at one member.
func via(ticket Ticket, sponsor *testPeer) Config {
	ticket.Peers = []peer.AddrInfo{sponsor.addrInfo()}
	return Config{Name: "newcomer", Join: &ticket}
}

// pastHello opens a stream as one who has had any ticket can.
func pastHello(t *testing.T, from host.Host, to *testPeer, id protocol.ID) network.Stream {
	t.Helper()
	s := rawStream(t, from, to, id)
	if err := offerHello(s, to.clusterKey(), from.ID(), to.id); err != nil {
		t.Fatal(err)
	}
	return s
}

// claimMembership greets a member as if another had admitted a holder of secret.
func claimMembership(t *testing.T, to *testPeer, secret Secret) error {
	t.Helper()
	h := plainHost(t)
	return roundTrip(pastHello(t, h, to, heartbeatProtocol), &greeting{
		Member:   Member{ID: h.ID(), Name: "claimant", Version: 1},
		Passes:   newPasses([]DatedSecret{{Secret: secret}}, h.ID(), to.id),
		Interval: time.Second,
	}, maxWelcomeSize, new(welcome))
}

func TestRotationRevokesTicketsAndDisturbsNoSession(t *testing.T) {
	t.Parallel()
	a, b := pair(t, noTimeouts)
	old, session := a.Ticket(), a.link(b.id).currentSession()
	a.rotate(t)
	if b.storedSecret() == old.Secret || b.storedSecret() != a.storedSecret() {
		t.Fatal("the members have not both stored a new secret")
	}
	for _, member := range []*testPeer{a, b} {
		if _, err := tryStart(t, via(old, member)); !errors.Is(err, ErrRevoked) {
			t.Errorf("a join with the old ticket got %v", err)
		}
		if claimMembership(t, member, old.Secret) == nil || len(member.Members()) != 2 {
			t.Errorf("a greeting with the old secret left the members %v", member.Members())
		}
	}
	if session.ctx.Err() != nil {
		t.Error("the change ended a session")
	}
	start(t, via(a.Ticket(), b)).reach(t, a, "joined with the new ticket")
	if err := claimMembership(t, b, a.storedSecret()); err != nil {
		t.Errorf("a greeting with the new secret got %v", err)
	}
}

func TestMemberThatWasDownCatchesUpBeforeItAdmitsAnyone(t *testing.T) {
	t.Parallel()
	a, b := pair(t, noTimeouts)
	old := a.Ticket()
	b.shut(t)
	a.awaitLink(t, b.id, false)
	for range maxSecrets + 1 {
		a.rotate(t, b.id)
	}
	if kept := len(a.storedCluster().Secrets); kept != maxSecrets {
		t.Errorf("%d secrets are kept", kept)
	}

	// a cannot store b's new ports, and so tells it nothing, until the applicant is at b's door.
	a.amending.Lock()
	config := restarting(b)
	config.Join = &old // as in a service file
	b = start(t, config, noTimeouts)
	h := plainHost(t)
	s := pastHello(t, h, b, joinProtocol)
	err := writeMessage(s, &application{Member: Member{ID: h.ID(), Name: "c", Version: 1}, Passes: newPasses([]DatedSecret{{Secret: old.Secret}}, h.ID(), b.id)})
	a.amending.Unlock()

	var answer admission
	if err := errors.Join(err, readMessage(s, maxRosterSize, &answer)); err != nil || answer.Refusal != refusedSecret || len(answer.Secrets) > 0 {
		t.Errorf("the old ticket got %+v, %v", answer, err)
	}
	if b.storedSecret() != a.storedSecret() {
		t.Error("b has not stored the new secret")
	}
	b.reach(t, a, "back")
}

func TestMemberThatWasDownIsFoundByOneThatItNeverKnew(t *testing.T) {
	t.Parallel()
	a, b := pair(t, onASteadyPort)
	b.shut(t)
	a.awaitLink(t, b.id, false)
	a.rotate(t, b.id)
	c := start(t, joining("c", a))
	a.shut(t)

	config := restarting(b)
	config.Listen = b.Self().Addrs
	b = start(t, config)
	eventually(t, "b has the new secret", func() bool { return b.storedSecret() == c.storedSecret() })
	b.reach(t, c, "back")
}

func TestJoinPassesOverASponsorThatIsBehind(t *testing.T) {
	t.Parallel()
	var behind atomic.Bool
	a := start(t, founding("a"))
	b := start(t, joining("b", a), func(p *testPeer) {
		p.onMembers = func([]Member) error {
			if behind.Load() {
				return io.ErrShortWrite
			}
			return nil
		}
	})
	behind.Store(true)
	a.rotate(t, b.id)
	ticket := a.Ticket()
	if _, err := tryStart(t, via(ticket, b)); !errors.Is(err, ErrRevoked) {
		t.Fatalf("a sponsor that lacks the secret gave %v", err)
	}
	ticket.Peers = []peer.AddrInfo{b.addrInfo(), a.addrInfo()}
	start(t, Config{Name: "c", Join: &ticket})

	behind.Store(false)
	eventually(t, "heartbeats bring b the secret", func() bool { return b.storedSecret() == a.storedSecret() })
}

func TestForgottenPeerNeitherLearnsNorSetsTheSecret(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	h := plainHost(t)
	c := start(t, joining("c", a), onHost(h))
	c.shut(t)
	// It opens streams while it is a member, to use them later.
	exchange, join := pastHello(t, h, b, rosterProtocol), pastHello(t, h, b, joinProtocol)
	// Only a knows, since what a peer merely learns it does not gossip.
	if err := a.learn(c.Self().departed(a.id)); err != nil {
		t.Fatal(err)
	}
	b.rotate(t)

	planted := DatedSecret{NewSecret(), time.Now().Add(time.Hour).UnixMicro()}
	var theirs rosterMessage
	if err := roundTrip(exchange, &rosterMessage{Secrets: []DatedSecret{planted}}, maxRosterSize, &theirs); err == nil || b.storedSecret() == planted.Secret {
		t.Errorf("an exchange of rosters gave %+v, %v", theirs, err)
	}
	var answer admission
	if err := roundTrip(join, &application{Member: c.Self()}, maxRosterSize, &answer); err != nil || answer.Refusal != refusedLeft || len(answer.Secrets) > 0 {
		t.Errorf("a second join gave %+v, %v", answer, err)
	}
	if _, err := tryStart(t, via(c.Ticket(), b)); !errors.Is(err, ErrRevoked) {
		t.Errorf("a new identity with what it knows got %v", err)
	}

	c, err := tryStart(t, restarting(c), onHost(h))
	eventually(t, "c is told that it was forgotten", func() (told bool) {
		c.recorder.locked(func() { told = errors.Is(errors.Join(err, c.recorder.expelled), ErrLeft) })
		return told
	})
	if c.storedSecret() == b.storedSecret() {
		t.Error("c has the new secret")
	}
}

func TestChangesOfSecretMadeAtOnceConverge(t *testing.T) {
	t.Parallel()
	// Each store holds its own new secret until the other has one too.
	var armed atomic.Bool
	var both sync.WaitGroup
	both.Add(2)
	a, b := pair(t, noTimeouts, func(p *testPeer) {
		meet := sync.OnceFunc(func() { both.Done(); both.Wait() })
		p.onMembers = func([]Member) error {
			if armed.Load() {
				meet()
			}
			return nil
		}
	})
	old := a.storedSecret()
	armed.Store(true)
	var changes sync.WaitGroup
	changes.Go(func() { a.rotate(t) })
	changes.Go(func() { b.rotate(t) })
	changes.Wait()
	if got := a.storedCluster().Secrets; len(got) != 3 || got[0].Secret == old || !slices.Equal(got, b.storedCluster().Secrets) {
		t.Errorf("a has %v, and b %v", got, b.storedCluster().Secrets)
	}
}

func TestNewSecretOutranksOneFromAClockThatIsAhead(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	ahead := DatedSecret{NewSecret(), time.Now().Add(time.Hour).UnixMicro()}
	if err := b.merge(a.id, &rosterMessage{Secrets: []DatedSecret{ahead}}); err != nil {
		t.Fatal(err)
	}
	a.rotate(t)
	if got := b.storedCluster().Secrets; len(got) != 3 || got[1] != ahead {
		t.Errorf("b has %v", got)
	}
}
