package transport

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func TestEveryMemberKnowsANewcomerWhenStartReturns(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		peers := []*testPeer{start(t, founding("p0"), over, noTimeouts)}
		for i := 1; i < 5; i++ {
			p := start(t, joining(fmt.Sprint("p", i), peers[i-1]), over, noTimeouts)
			peers = append(peers, p)
			for _, other := range peers {
				if !other.member(p.id).equal(p.Self()) {
					t.Errorf("%s has not stored p%d", other.Self().Name, i)
				}
			}
			if !reflect.DeepEqual(p.Cluster(), peers[0].Cluster()) {
				t.Errorf("p%d has the cluster %v", i, p.Cluster())
			}
		}
		peers[4].tell(t, "hello all", peers[:4]...)
		if own := peers[4].announced(); len(own) > 0 {
			t.Errorf("a peer heard its own announcements: %q", own)
		}
	})
}

func TestJoinFailsAndNamesTheCause(t *testing.T) {
	t.Parallel()
	a, _ := pair(t)
	wrong := joining("c", a)
	wrong.Join.ClusterKey = NewSecret()

	for want, config := range map[error]Config{
		ErrWrongSecret: wrong,
		ErrNameTaken:   joining("b", a),
	} {
		if _, err := tryStart(t, config, noTimeouts); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if got := len(a.Members()); got != 2 {
		t.Errorf("failed joins left %d members, want 2", got)
	}
}

func TestDeadMembersDoNotHoldUpAJoin(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	ticket := a.Ticket()
	if len(ticket.Peers) != 2 {
		t.Fatalf("the ticket names %d members, want both", len(ticket.Peers))
	}
	a.shut(t)
	c := start(t, Config{Name: "c", Join: &ticket}, noTimeouts)
	c.reach(t, b, "joined")
}

func TestJoinWaitsForTheSponsorsStore(t *testing.T) {
	t.Parallel()
	var broken atomic.Bool
	a := start(t, founding("a"), func(p *testPeer) {
		p.onMembers = func([]Member) error {
			if broken.Load() {
				return syscall.ENOSPC
			}
			return nil
		}
	})
	broken.Store(true)
	config := joining("b", a)
	config.Key = newKey()
	// The applicant fails too, after it was admitted, and may then try again.
	b := begin(t, config, func(p *testPeer) { p.onMembers = func([]Member) error { return syscall.EIO } })
	b.waitsFor(t, "no member answers")
	if len(a.Members()) != 1 {
		t.Fatalf("admitted without being stored: %v", a.Members())
	}
	broken.Store(false)
	err := b.outcome()
	if !errors.Is(err, syscall.EIO) {
		t.Fatalf("got %v, want the store's error", err)
	}
	converged(t, 2, a, start(t, config))
}

func TestOfTwoRacingJoinsWithOneNameTheSeniorStays(t *testing.T) {
	t.Parallel()
	// Each sponsor's store holds its applicant until the other has one too.
	var both sync.WaitGroup
	both.Add(2)
	a, b := pair(t, noTimeouts, func(p *testPeer) {
		meet := sync.OnceFunc(func() { both.Done(); both.Wait() })
		p.onMembers = func(all []Member) error {
			if len(all) == 3 {
				meet()
			}
			return nil
		}
	})
	var twins [2]*testPeer
	var errs [2]error
	var joins sync.WaitGroup
	for i, sponsor := range []*testPeer{a, b} {
		joins.Go(func() { twins[i], errs[i] = tryStart(t, joining("twin", sponsor), noTimeouts) })
	}
	joins.Wait()
	converged(t, 4, a, b)

	record := func(i int) Member { return a.member(must(peer.IDFromPrivateKey(twins[i].config.Key))) }
	senior, junior := 0, 1
	if record(1).seniorTo(record(0)) {
		senior, junior = 1, 0
	}
	if errs[senior] != nil || record(senior).Left || !record(junior).Left {
		t.Fatalf("senior %+v (%v), junior %+v", record(senior), errs[senior], record(junior))
	}
	loser := twins[junior].recorder
	eventually(t, "the junior is told", func() (told bool) {
		loser.locked(func() { told = errors.Is(errors.Join(errs[junior], loser.expelled), ErrNameTaken) })
		return told
	})
	twins[senior].reach(t, a, "still here")
}

func TestPeerThatLostItsNameWhileAwayIsExpelled(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	b.shut(t)
	if err := a.learn(Member{ID: newID(), Name: "b", Version: 1, Joined: b.Self().Joined - 1}); err != nil {
		t.Fatal(err)
	}
	a.awaitLink(t, b.id, false)

	b, err := tryStart(t, restarting(b))
	eventually(t, "b is told", func() (told bool) {
		b.recorder.locked(func() { told = errors.Is(errors.Join(err, b.recorder.expelled), ErrNameTaken) })
		return told
	})
	again := Config{Key: b.config.Key, Cluster: a.Cluster(), Members: b.recorder.roster()}
	if _, err := tryStart(t, again); !errors.Is(err, ErrLeft) {
		t.Errorf("a later start got %v, want %v", err, ErrLeft)
	}
}

func TestRestartWorksWhenAllOthersAreDown(t *testing.T) {
	t.Parallel()
	a, b := pair(t, onASteadyPort)
	b.shut(t)
	a.shut(t)

	a = start(t, restarting(a), noTimeouts)
	a.awaitLink(t, b.id, false)
	// b has only a's old ports, so it is a that must find b, by redialling.
	config := restarting(b)
	config.Listen = b.Self().Addrs
	b = start(t, config)
	a.reach(t, b, "found you")
	converged(t, 2, a, b)
}

func TestChangesSpreadEvenFromARolledBackStore(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	c := start(t, joining("c", a))
	backup := restarting(b)
	for _, zone := range []string{"one", "two", "three"} {
		b.shut(t)
		config := restarting(b)
		if zone == "three" {
			config = backup
		}
		config.Labels = map[string]string{"zone": zone}
		b = start(t, config)
		eventually(t, "zone "+zone+" is known", func() bool { return c.member(b.id).Labels["zone"] == zone })
		converged(t, 3, a, b, c)
		if got := a.member(b.id); got.Labels["zone"] != zone || !slices.EqualFunc(got.Addrs, b.advertisedAddrs(), ma.Multiaddr.Equal) {
			t.Fatalf("a has the record %+v", got)
		}
	}
}

func TestHeartbeatsRepairWhatGossipMissed(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	// What a peer merely learns, it does not gossip.
	if err := a.learn(Member{ID: newID(), Name: "gone", Version: 1, Left: true}); err != nil {
		t.Fatal(err)
	}
	converged(t, 3, a, b)
}

func TestNewAddressSpreadsWithoutARestart(t *testing.T) {
	t.Parallel()
	a, b := pair(t, listening(anyTCP))
	if err := b.host.Network().Listen(ma.StringCast(anyQUIC)); err != nil {
		t.Fatal(err)
	}
	eventually(t, "a has both addresses", func() bool { return len(a.member(b.id).Addrs) == 2 })
}

func TestEveryListenAddressMustBind(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"))
	for _, busy := range a.ListenAddrs() {
		_, err := tryStart(t, founding("b"), listening(anyTCP, busy.String()))
		if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), busy.String()) {
			t.Errorf("listening on the busy %s: %v", busy, err)
		}
	}
}

func TestUnspecifiedIPIsKeptButNotAdvertised(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"), listening("/ip4/0.0.0.0/tcp/0"))
	bound := a.ListenAddrs()
	if len(bound) != 1 || !manet.IsIPUnspecified(bound[0]) || strings.HasSuffix(bound[0].String(), "/0") {
		t.Errorf("bound to %v", bound)
	}
	addrs := a.Self().Addrs
	if slices.ContainsFunc(addrs, manet.IsIPUnspecified) || !slices.ContainsFunc(addrs, manet.IsIPLoopback) {
		t.Errorf("advertises %v", addrs)
	}
}

func TestStartRefusesABadConfig(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"))
	a.shut(t)
	for want, spoil := range map[string]func(*Config){
		"invalid peer name":     func(c *Config) { c.Name = "A" },
		"cannot be renamed":     func(c *Config) { c.Name = "z" },
		"invalid label key":     func(c *Config) { c.Labels = map[string]string{"": "x"} },
		"no secret":             func(c *Config) { c.Cluster.Secrets = nil },
		"no key":                func(c *Config) { c.Cluster.Key = Secret{} },
		"redundancy":            func(c *Config) { c.Cluster.Redundancy = 0 },
		"not in its own roster": func(c *Config) { c.Key = newKey() },
		"another cluster":       func(c *Config) { c.Join = &Ticket{ClusterKey: NewSecret()} },
		"SuspectAfter":          func(c *Config) { c.Timing = Timing{Heartbeat: time.Second} },
	} {
		config := restarting(a)
		spoil(&config)
		if _, err := tryStart(t, config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	if err := errors.Join(LAN().check(), WAN().check()); err != nil {
		t.Error(err)
	}
}
