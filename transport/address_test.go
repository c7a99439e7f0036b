package transport

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	ma "github.com/multiformats/go-multiaddr"
)

func TestDNSNameIsAdvertisedDialledAndProbed(t *testing.T) {
	t.Parallel()
	first := start(t, founding("a"))
	first.shut(t)
	config := restarting(first)
	config.Listen = first.Self().Addrs
	for _, addr := range config.Listen {
		config.Advertise = append(config.Advertise, slices.Concat(ma.StringCast("/dns4/localhost"), addr[1:]))
	}
	a := start(t, config, noTimeouts)
	b := start(t, joining("b", a), noTimeouts)
	b.reach(t, a, "by name")
	if got := b.member(a.id).Addrs; !slices.EqualFunc(got, config.Advertise, ma.Multiaddr.Equal) {
		t.Errorf("b has the addresses %v, want %v", got, config.Advertise)
	}
	if err := probeTCP(t.Context(), config.Advertise, remoteIP(b.link(a.id).currentSession().conn)); err != nil {
		t.Errorf("a probe by name: %v", err)
	}
	a.shut(t)
	b.awaitLink(t, a.id, false)
}

func TestDeadSessionIsReplacedWhileThePeerIsHeardOnANewConnection(t *testing.T) {
	t.Parallel()
	suspectAfter := func(d time.Duration) option {
		return func(p *testPeer) {
			p.config.Timing = LAN()
			p.config.Timing.SuspectAfter = d
		}
	}
	way := newForward(t)
	a := start(t, founding("a"), behind(way), suspectAfter(8*time.Second))
	way.openTo(a)
	b := start(t, joining("b", a), behind(newForward(t)), suspectAfter(2*time.Second))
	awaitRoute(t, a, b, directRoute)
	old := a.link(b.id).currentSession()

	way.era.Add(1)
	eventually(t, "a gives up its session", func() bool {
		b.Send(a.id, bytesFrame("on a new connection"))
		return old.ctx.Err() != nil
	})
	a.reach(t, b, "answered")
	if cause := context.Cause(old.ctx); !errors.Is(cause, errStale) || slices.Contains(a.linkEvents(b.id), false) {
		t.Errorf("the session ended because %v, with the link events %v", cause, a.linkEvents(b.id))
	}
}

func TestAddressesThatNobodyCouldDialAreNotAdvertised(t *testing.T) {
	for _, text := range []string{
		"/ip4/0.0.0.0/tcp/1", "/ip6/::/tcp/1", "/ip6/fe80::1/tcp/1", "/ip4/127.0.0.1/tcp/0",
		"/ip4/127.0.0.1", "/dns4/localhost/udp/1", "/dnsaddr/localhost/tcp/1", "/ip4/127.0.0.1/tcp/1/p2p-circuit",
	} {
		if err := CheckAdvertised([]ma.Multiaddr{ma.StringCast(text)}); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: %v", text, err)
		}
	}
	good := []ma.Multiaddr{ma.StringCast("/dns/localhost/tcp/1"), ma.StringCast("/ip6/::1/udp/1/quic-v1")}
	if CheckAdvertised(good) != nil || CheckAdvertised(slices.Repeat(good, maxAddrs)) == nil {
		t.Error("good addresses are refused, or too many are not")
	}
}
