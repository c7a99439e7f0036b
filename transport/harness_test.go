package transport

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"
)

// childEnv holds a ticket, and makes the test binary a peer that joins with it.
const childEnv = "FPNODE_TRANSPORT_TEST_TICKET"

func TestMain(m *testing.M) {
	if ticket := os.Getenv(childEnv); ticket != "" {
		runChild(ticket)
		return
	}
	goleak.VerifyTestMain(m)
}

// patience ends a test that hangs. Nothing is meant to come near it.
const patience = 90 * time.Second

func eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	for deadline := time.Now().Add(patience); !holds(); <-poll.C {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() crypto.PrivKey {
	key, _, err := crypto.GenerateEd25519Key(nil)
	return must(key, err)
}

func newID() peer.ID { return must(peer.IDFromPrivateKey(newKey())) }

type bytesFrame []byte

func (f bytesFrame) Size() int                  { return len(f) }
func (f bytesFrame) AppendTo(buf []byte) []byte { return append(buf, f...) }

// testPeer is a transport with a handler that records everything.
type testPeer struct {
	*Transport
	config Config

	// Hooks are set before the start.
	onFrames  func(from peer.ID, frames [][]byte) // replaces recording
	onMembers func(all []Member) error
	onLink    func(id peer.ID, up bool)
	onRequest func(ctx context.Context, request []byte) ([]byte, error)

	recorder *recorder
}

type recorder struct {
	hooks *testPeer

	mu            sync.Mutex
	frames        []string
	announcements []string
	links         map[peer.ID][]bool
	stored        []byte // the roster, as JSON
	cluster       Cluster
	expelled      error
	strays        int // batches from a peer that was not stored
}

func (r *recorder) locked(do func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	do()
}

func (r *recorder) roster() (all []Member) {
	r.locked(func() { _ = json.Unmarshal(r.stored, &all) }) // nothing stored is an empty roster
	return all
}

func (r *recorder) Frames(from peer.ID, frames [][]byte) {
	if r.hooks.onFrames != nil {
		r.hooks.onFrames(from, frames)
		return
	}
	known := slices.ContainsFunc(r.roster(), func(m Member) bool { return m.ID == from })
	r.locked(func() {
		if !known {
			r.strays++
		}
		for _, f := range frames {
			r.frames = append(r.frames, string(f))
		}
	})
}

func (r *recorder) Link(id peer.ID, up bool) {
	r.locked(func() { r.links[id] = append(r.links[id], up) })
	if r.hooks.onLink != nil {
		r.hooks.onLink(id, up)
	}
}

func (r *recorder) Members(cluster Cluster, all []Member) error {
	if r.hooks.onMembers != nil {
		if err := r.hooks.onMembers(all); err != nil {
			return err
		}
	}
	r.locked(func() { r.stored, r.cluster = must(json.Marshal(all)), cluster })
	return nil
}

func (r *recorder) Announcement(_ peer.ID, data []byte) {
	r.locked(func() { r.announcements = append(r.announcements, string(data)) })
}

func (r *recorder) Request(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	if r.hooks.onRequest != nil {
		return r.hooks.onRequest(ctx, request)
	}
	return request, nil
}

func (r *recorder) Expelled(reason error) { r.locked(func() { r.expelled = reason }) }

type option func(*testPeer)

func listening(addrs ...string) option {
	return func(p *testPeer) {
		p.config.Listen = nil
		for _, addr := range addrs {
			p.config.Listen = append(p.config.Listen, ma.StringCast(addr))
		}
	}
}

var steadyPorts atomic.Int32

// onASteadyPort is for a peer that restarts on its old port. That lies below the range
// from which any other socket may be given a port while the peer is down.
func onASteadyPort(p *testPeer) {
	port := 10000 + os.Getpid()%2000*10 + int(steadyPorts.Add(1))%10
	listening(fmt.Sprint("/ip4/127.0.0.1/tcp/", port), fmt.Sprintf("/ip4/127.0.0.1/udp/%d/quic-v1", port))(p)
}

const (
	anyTCP  = "/ip4/127.0.0.1/tcp/0"
	anyQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
)

// overBoth runs a test over each of the two transports alone.
func overBoth(t *testing.T, test func(t *testing.T, over option)) {
	t.Parallel()
	for name, addr := range map[string]string{"tcp": anyTCP, "quic": anyQUIC} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, listening(addr))
		})
	}
}

// noTimeouts shows that an outcome does not depend on waiting one out.
func noTimeouts(p *testPeer) {
	p.config.Timing = LAN()
	p.config.Timing.SuspectAfter, p.config.Timing.Dial, p.config.Timing.Idle = time.Hour, time.Hour, 2*time.Hour
}

func onHost(h host.Host) option { return func(p *testPeer) { p.config.Host = h } }

func tryStart(tb testing.TB, config Config, options ...option) (*testPeer, error) {
	p := &testPeer{config: config}
	p.recorder = &recorder{hooks: p, links: make(map[peer.ID][]bool)}
	p.config.Handler = p.recorder
	if p.config.Key == nil {
		p.config.Key = newKey()
	}
	for _, apply := range options {
		apply(p)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var err error
	if p.Transport, err = Start(ctx, p.config); err != nil {
		return p, err
	}
	tb.Cleanup(func() {
		p.shut(tb)
		if p.recorder.strays > 0 {
			tb.Errorf("%s was given frames from a peer that it had not stored", p.Self().Name)
		}
	})
	return p, nil
}

func start(tb testing.TB, config Config, options ...option) *testPeer {
	tb.Helper()
	p, err := tryStart(tb, config, options...)
	if err != nil {
		tb.Fatalf("start %s: %v", config.Name, err)
	}
	return p
}

func founding(name string) Config {
	return Config{Name: name, Cluster: NewCluster(3)}
}

// joining returns a config whose ticket names only sponsor, and passes through text.
func joining(name string, sponsor *testPeer) Config {
	ticket := must(ParseTicket(sponsor.Ticket().Encode()))
	ticket.Peers = ticket.Peers[:1]
	return Config{Name: name, Join: &ticket}
}

// restarting returns a config with only what p has stored, and new ports.
func restarting(p *testPeer) Config {
	return Config{Key: p.config.Key, Cluster: p.storedCluster(), Members: p.recorder.roster()}
}

func (p *testPeer) storedCluster() (cluster Cluster) {
	p.recorder.locked(func() { cluster = p.recorder.cluster })
	return cluster
}

// pair returns two members with a session in each direction.
func pair(tb testing.TB, options ...option) (a, b *testPeer) {
	tb.Helper()
	a = start(tb, founding("a"), options...)
	b = start(tb, joining("b", a), options...)
	a.awaitLink(tb, b.id, true)
	b.awaitLink(tb, a.id, true)
	return a, b
}

func (p *testPeer) shut(tb testing.TB) {
	tb.Helper()
	if err := p.Close(); err != nil {
		tb.Errorf("close: %v", err)
	}
}

func (p *testPeer) linkEvents(id peer.ID) (events []bool) {
	p.recorder.locked(func() { events = slices.Clone(p.recorder.links[id]) })
	return events
}

func (p *testPeer) awaitLink(tb testing.TB, id peer.ID, up bool) {
	tb.Helper()
	eventually(tb, p.Self().Name+" is told of the link", func() bool {
		events := p.linkEvents(id)
		return len(events) > 0 && events[len(events)-1] == up && p.Alive(id) == up
	})
}

func (p *testPeer) received() (frames []string) {
	p.recorder.locked(func() { frames = slices.Clone(p.recorder.frames) })
	return frames
}

func (p *testPeer) announced() (all []string) {
	p.recorder.locked(func() { all = slices.Clone(p.recorder.announcements) })
	return all
}

// reach resends a frame until it arrives, as the contract asks of callers.
func (p *testPeer) reach(tb testing.TB, to *testPeer, text string) {
	tb.Helper()
	eventually(tb, text+" arrives", func() bool {
		p.Send(to.id, bytesFrame(text))
		return slices.Contains(to.received(), text)
	})
}

// tell announces text until all of the listeners have it.
func (p *testPeer) tell(tb testing.TB, text string, listeners ...*testPeer) {
	tb.Helper()
	eventually(tb, text+" is heard", func() bool {
		p.Announce([]byte(text))
		return !slices.ContainsFunc(listeners, func(l *testPeer) bool { return !slices.Contains(l.announced(), text) })
	})
}

func (p *testPeer) member(id peer.ID) Member {
	for _, m := range p.recorder.roster() {
		if m.ID == id {
			return m
		}
	}
	return Member{}
}

func (p *testPeer) addrInfo() peer.AddrInfo { return peer.AddrInfo{ID: p.id, Addrs: p.Self().Addrs} }

func converged(tb testing.TB, size int, peers ...*testPeer) {
	tb.Helper()
	eventually(tb, "the rosters agree", func() bool {
		want := peers[0].Members()
		return len(want) == size && !slices.ContainsFunc(peers, func(p *testPeer) bool {
			return !slices.EqualFunc(p.recorder.roster(), want, Member.equal)
		})
	})
}

// plainHost returns a libp2p host such as a program or an outsider would have.
func plainHost(tb testing.TB, options ...libp2p.Option) host.Host {
	tb.Helper()
	h := must(libp2p.New(append(options,
		libp2p.ListenAddrStrings(anyTCP),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.DisableMetrics())...))
	tb.Cleanup(func() { _ = h.Close() })
	return h
}
