package transport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// service is a DNS name that stands for the peers which have been published under it.
type service struct {
	secret Secret
	mu     sync.Mutex
	addrs  map[string]ma.Multiaddr
}

func newService() *service { return &service{secret: NewSecret(), addrs: map[string]ma.Multiaddr{}} }

func (s *service) publish(slot string, addr ma.Multiaddr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.addrs[slot] = addr
}

func (s *service) seeded(p *testPeer) {
	p.config.Seeds = []ma.Multiaddr{ma.StringCast("/dns4/peers.invalid/tcp/1")}
	p.config.resolve = func(context.Context, ma.Multiaddr) (all []ma.Multiaddr, _ error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, addr := range s.addrs {
			all = append(all, addr)
		}
		return all, nil
	}
}

// starter is a first start that runs in the background.
type starter struct {
	done   chan struct{}
	peer   *testPeer
	err    error
	mu     sync.Mutex
	reason string
	plan   *Plan
}

func begin(t *testing.T, config Config, options ...option) *starter {
	s := &starter{done: make(chan struct{})}
	config.Waiting = func(reason string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reason = reason
	}
	if c := config.Candidacy; c != nil && c.Store == nil {
		c.Store = func(plan *Plan) error {
			s.plan = plan
			return nil
		}
	}
	go func() {
		defer close(s.done)
		s.peer, s.err = tryStart(t, config, options...)
	}()
	t.Cleanup(func() { <-s.done })
	return s
}

func (s *starter) waitsFor(t *testing.T, words string) {
	t.Helper()
	eventually(t, "the peer waits for "+words, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return strings.Contains(s.reason, words)
	})
}

func (s *starter) outcome() error {
	<-s.done
	return s.err
}

func (s *starter) member(t *testing.T) *testPeer {
	t.Helper()
	if err := s.outcome(); err != nil {
		t.Fatal(err)
	}
	return s.peer
}

func (s *service) candidate(name string, expect int) Config {
	return Config{Name: name, Candidacy: &Candidacy{Secret: s.secret, Expect: expect, Redundancy: 3}}
}

// launch starts a candidate on a host of its own, so that its address is known beforehand.
func (s *service) launch(t *testing.T, slot string, config Config, options ...option) (*starter, host.Host) {
	h := plainHost(t)
	s.publish(slot, h.Addrs()[0])
	return begin(t, config, append(options, onHost(h), s.seeded)...), h
}

// founded starts a cluster of one under the service's secret.
func (s *service) founded(t *testing.T, name string, options ...option) *testPeer {
	config := founding(name)
	config.Cluster.Secrets[0].Secret = s.secret
	p := start(t, config, options...)
	s.publish(name, p.Self().Addrs[0])
	return p
}

// hearsAllSeeds has a newcomer wait for the slowest, even once a member has answered.
func hearsAllSeeds(p *testPeer) {
	noTimeouts(p)
	p.config.Timing.Heartbeat = patience
}

func names(p *testPeer) (all []string) {
	for _, m := range p.Members() {
		all = append(all, m.Name)
	}
	slices.Sort(all)
	return all
}

func TestPeersFoundAClusterOnceAllAnswer(t *testing.T) {
	t.Parallel()
	dns := newService()
	a, _ := dns.launch(t, "0", dns.candidate("p", 3))
	b, _ := dns.launch(t, "1", dns.candidate("p", 3))
	a.waitsFor(t, "exactly 3 peers; this one and its seeds make 2")

	silent := plainHost(t)
	dns.publish("2", silent.Addrs()[0])
	b.waitsFor(t, silent.Addrs()[0].String()+" does not answer")
	c := begin(t, dns.candidate("q", 3), onHost(silent), dns.seeded)

	peers := []*testPeer{a.member(t), b.member(t), c.member(t)}
	converged(t, 3, peers...)
	peers[0].reach(t, peers[2], "founded")
	if got := names(peers[0]); !slices.Equal(got, []string{"p", "p-2", "q"}) {
		t.Errorf("the founders are %v", got)
	}
	for _, p := range peers {
		if !p.Self().Founder || p.Cluster().ID() != a.plan.outline().Cluster {
			t.Errorf("%+v is in cluster %s", p.Self(), p.Cluster().ID())
		}
	}
}

func TestAFoundingSurvivesTheLossOfAFounder(t *testing.T) {
	for name, wiped := range map[string]bool{"restarted": false, "wiped": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dns := newService()
			// Both fail as they commit, which leaves them nothing but the plan.
			failing := func(p *testPeer) { p.onMembers = func([]Member) error { return syscall.EIO } }
			a, hostA := dns.launch(t, "a", dns.candidate("a", 2), failing)
			b, hostB := dns.launch(t, "b", dns.candidate("b", 2), failing)
			select {
			case <-a.done:
			case <-b.done:
				a, b, hostA, hostB = b, a, hostB, hostA
			}
			if !errors.Is(a.err, syscall.EIO) || a.plan == nil {
				t.Fatalf("got %v, with the plan %v", a.err, a.plan)
			}

			again := dns.candidate("again", 2)
			if again.Name, again.Candidacy.Plan = a.peer.config.Name, a.plan; wiped {
				hostA, again.Candidacy.Plan = plainHost(t), nil
				dns.publish(again.Name, hostA.Addrs()[0])
			}
			// The other commits, and fails, with the old plan or with a new one.
			first := begin(t, again, onHost(hostA), dns.seeded)
			if err := b.outcome(); !errors.Is(err, syscall.EIO) {
				t.Fatal(err)
			}
			other := dns.candidate(b.peer.config.Name, 2)
			other.Candidacy.Plan = b.plan
			second := begin(t, other, onHost(hostB), dns.seeded)
			converged(t, 2, first.member(t), second.member(t))
			if kept := second.peer.Cluster().ID() == a.plan.outline().Cluster; kept == wiped {
				t.Errorf("the first plan was kept: %v", kept)
			}
		})
	}
}

func TestANewcomerJoinsThroughASeedUnderAFreeName(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		dns := newService()
		newcomer := begin(t, dns.candidate("a", 1), over, dns.seeded)
		newcomer.waitsFor(t, "does not resolve")
		a := dns.founded(t, "a", over)
		b := newcomer.member(t)
		converged(t, 2, a, b)
		if self := b.Self(); self.Name != "a-2" || self.Wanted != "a" || self.Founder {
			t.Errorf("the newcomer is %+v", self)
		}
	})
}

// Two sponsors could grant one name twice, which would expel a newcomer for good.
func TestNewcomersApplyToTheSeniorMember(t *testing.T) {
	t.Parallel()
	dns := newService()
	keys := []crypto.PrivKey{newKey(), newKey()}
	slices.SortFunc(keys, func(a, b crypto.PrivKey) int {
		return cmp.Compare(must(peer.IDFromPrivateKey(a)), must(peer.IDFromPrivateKey(b)))
	})
	senior := dns.founded(t, "a", noTimeouts, func(p *testPeer) { p.config.Key = keys[1] })
	var sponsored atomic.Bool
	junior := start(t, joining("b", senior), noTimeouts, func(p *testPeer) {
		p.config.Key = keys[0]
		p.onMembers = func(all []Member) error {
			if len(all) > len(senior.recorder.roster()) {
				sponsored.Store(true)
			}
			return nil
		}
	})
	dns.publish("b", junior.Self().Addrs[0])
	begin(t, dns.candidate("c", 0), dns.seeded, hearsAllSeeds).member(t)
	if sponsored.Load() {
		t.Error("the junior member admitted the newcomer")
	}
}

func TestTooManyFoundersAreToldTheRemedy(t *testing.T) {
	t.Parallel()
	dns := newService()
	other := plainHost(t)
	dns.publish("b", other.Addrs()[0])
	a, _ := dns.launch(t, "a", dns.candidate("a", 1))
	b := begin(t, dns.candidate("b", 1), onHost(other), dns.seeded)
	a.waitsFor(t, "give all --expect 2")
	converged(t, 3, dns.founded(t, "c"), a.member(t), b.member(t))
}

func TestAFreeNameFitsTheLimit(t *testing.T) {
	long := strings.Repeat("x", maxNameLength)
	r := new(roster).with([]Member{{ID: newID(), Name: long}, {ID: newID(), Name: long[2:] + "-2"}})
	if got := r.freeName(long); got != long[2:]+"-3" {
		t.Errorf("got %q", got)
	}
}

func TestASeedMustKnowThePresentSecret(t *testing.T) {
	t.Parallel()
	dns := newService()
	a := dns.founded(t, "a")
	if err := begin(t, newService().candidate("b", 1), dns.seeded).outcome(); !errors.Is(err, ErrSecretDiffers) {
		t.Errorf("another secret gave %v", err)
	}
	must(a.RotateSecret(t.Context()))
	if err := begin(t, dns.candidate("b", 1), dns.seeded).outcome(); !errors.Is(err, ErrSecretReplaced) {
		t.Errorf("the old secret gave %v", err)
	}
	dns.secret = must(ParseSecret(a.Ticket().Encode()))
	converged(t, 2, a, begin(t, dns.candidate("b", 1), dns.seeded).member(t))
}

func TestCandidatesWithDifferentSecretsWait(t *testing.T) {
	t.Parallel()
	dns, other := newService(), newService()
	// Without this seed, b would give up once a is a member.
	other.publish("silent", plainHost(t).Addrs()[0])
	a, hostA := dns.launch(t, "a", dns.candidate("a", 2))
	b, hostB := other.launch(t, "b", other.candidate("b", 2))
	dns.publish("b", hostB.Addrs()[0])
	other.publish("a", hostA.Addrs()[0])
	a.waitsFor(t, "has another secret")
	b.waitsFor(t, "has another secret")

	// Each then finds a cluster of its own secret, while the other seed still refuses.
	converged(t, 2, dns.founded(t, "x"), a.member(t))
	converged(t, 2, other.founded(t, "y"), b.member(t))
}

func TestAFalseSeedGetsOnlyAProof(t *testing.T) {
	t.Parallel()
	dns, impostor := newService(), plainHost(t)
	seen := make(chan []byte, 1)
	impostor.SetStreamHandler(seedProtocol, func(s network.Stream) {
		// The other end reports whatever goes wrong here.
		_, _ = s.Write(make([]byte, len(hello{})))
		_ = s.CloseWrite()
		got, _ := io.ReadAll(s)
		offer(seen, got)
	})
	dns.publish("impostor", impostor.Addrs()[0])
	key := newKey()
	config := dns.candidate("a", 1)
	config.Key = key
	if err := begin(t, config, dns.seeded).outcome(); !errors.Is(err, ErrSecretDiffers) {
		t.Errorf("got %v", err)
	}
	// The reset may overtake the proof.
	want := newHello(seedKey(dns.secret), must(peer.IDFromPrivateKey(key)), impostor.ID())
	if got := <-seen; !strings.HasPrefix(string(want[:]), string(got)) {
		t.Errorf("the impostor was sent %x", got)
	}
}

func TestClustersWithOneSecretStayApart(t *testing.T) {
	dns := newService()
	// Without QUIC, a dial to a peer that has just stopped needs no time-out.
	a, b := dns.founded(t, "a", listening(anyTCP)), dns.founded(t, "b")
	newcomer := begin(t, dns.candidate("c", 3), dns.seeded, hearsAllSeeds)
	newcomer.waitsFor(t, "different clusters")

	logged := countErrors(t, "another cluster", b.id.String(), a.Cluster().ID())
	a.shut(t)
	dns.publish("a", b.Self().Addrs[0])
	a = start(t, restarting(a), dns.seeded)
	eventually(t, "the refusal is logged", func() bool { return logged.Load() > 0 })
	converged(t, 2, b, newcomer.member(t))
	converged(t, 1, a)
}

func TestMembersThatHaveAllMovedAreReunited(t *testing.T) {
	for name, guide := range map[string]func(*testPeer) option{
		"by a seed": func(to *testPeer) option {
			return func(p *testPeer) { p.config.Seeds = to.Self().Addrs[:1] }
		},
		"by a ticket": func(to *testPeer) option {
			return func(p *testPeer) { p.config.Join = new(to.Ticket()) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := pair(t)
			b.shut(t)
			// b finds its way back through a member of which it has never heard.
			c := start(t, joining("c", a))
			a.shut(t)
			c.shut(t)

			c = start(t, restarting(c))
			b = start(t, restarting(b), guide(c))
			b.reach(t, c, "b is back")
			a = start(t, restarting(a), guide(b))
			a.reach(t, c, "a is back")
			converged(t, 3, a, b, c)
		})
	}
}

func TestAJoinWaitsForItsMember(t *testing.T) {
	t.Parallel()
	h := plainHost(t)
	a := start(t, founding("a"), onHost(h))
	config := joining("b", a)
	a.shut(t)
	b := begin(t, config)
	b.waitsFor(t, "no member answers at "+h.Addrs()[0].String())
	converged(t, 2, start(t, restarting(a), onHost(h)), b.member(t))
}

func TestAStartThatIsCutShortSaysWhatItWaitedFor(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dns := newService()
	p := &testPeer{config: dns.candidate("a", 3)}
	dns.seeded(p)
	p.config.Key, p.config.Handler, p.config.Waiting = newKey(), new(recorder), func(string) { cancel() }
	p.config.Candidacy.Store = func(*Plan) error { return nil }
	_, err := Start(ctx, p.config)
	if !errors.Is(err, context.Canceled) || !errors.Is(err, ErrUnreachable) || !strings.Contains(err.Error(), "peers.invalid") {
		t.Errorf("got %v", err)
	}
}

func TestASecretMustLookRandom(t *testing.T) {
	t.Parallel()
	for _, text := range []string{
		"", "hunter2", "5f0c9a1be7d34826a9c1f07b3de8452", strings.Repeat("a", 64), strings.Repeat("changeme", 8),
		strings.Repeat("0123456789abcdef", 4), "abcdefghijklmnopqrstuvwxyz0123456789",
	} {
		if _, err := ParseSecret(text); !errors.Is(err, ErrWeakSecret) || text != "" && strings.Contains(err.Error(), text) {
			t.Errorf("%q gave %v", text, err)
		}
	}
	const text = "5f0c9a1be7d34826a9c1f07b3de84527"
	secret := must(ParseSecret("\uFEFF" + text + "\r\n"))
	// Peers of all releases must derive this.
	if got := string(must(secret.MarshalText())); got != "7ec417dbda4c735dfb02658b85bea5b497570d084bf0fde73be077e278f29ad3" {
		t.Errorf("the secret is %s", got)
	}
}
