package node

import (
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/transport"
)

func TestABadConfigIsInvalid(t *testing.T) {
	t.Parallel()
	idle := func(*agentrt.Step, agentrt.Message) error { return nil }
	for mention, config := range map[string]Config{
		"redundancy": {Redundancy: 17},
		"route":      {Route: "scenic"},
		"inform":     {Inform: "often"},
		"Berlin":     {Name: "Berlin"},
		"multiaddr":  {Listen: []string{"127.0.0.1:7701"}},
		"ticket":     {Join: "nonsense"},
		"built in":   {Kinds: agentrt.Kinds{"echo": idle}},
		"no handler": {Kinds: agentrt.Kinds{"cart": nil}},
	} {
		config.Dir = t.TempDir()
		_, err := Start(t.Context(), config)
		wantFault(t, err, fault.Invalid, mention)
	}
	_, err := Start(t.Context(), Config{})
	wantFault(t, err, fault.Invalid, "folder")
}

func TestARestartNeedsOnlyTheFolder(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Redundancy: 2})
	labels := map[string]string{"zone": "eu"}
	first := Config{Dir: t.TempDir(), Name: "b", Join: a.Ticket(), Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Route: Flood, Inform: InformOff, Labels: labels}
	b := start(t, first)
	before := b.Info()
	spawn(t, b, "total", Spec{Kind: "counter"})
	wantReply(t, a, "total", "5", "5")

	for _, again := range []Config{{Dir: first.Dir}, first} {
		check(t, b.Close())
		b = start(t, again)
		after := b.Info()
		if after.Name != "b" || after.ID != before.ID || after.Redundancy != 2 || !slices.Equal(after.Addrs, before.Addrs) {
			t.Errorf("the peer was %+v and is now %+v", before, after)
		}
		if b.profile.Route != Flood || b.profile.Inform != InformOff {
			t.Errorf("route %q and inform %q were not remembered", b.profile.Route, b.profile.Inform)
		}
		if peers := b.Peers(); len(peers) != 2 || !maps.Equal(peers[1].Labels, labels) {
			t.Errorf("the peers are now %+v", peers)
		}
		wantReply(t, a, "total", "0", "5")
	}
}

// occupy binds the port of an address, as another process might.
func occupy(t *testing.T, addr string) {
	t.Helper()
	var socket io.Closer
	var err error
	if parts := strings.Split(addr, "/"); parts[3] == "tcp" {
		socket, err = new(net.ListenConfig).Listen(t.Context(), "tcp4", net.JoinHostPort(parts[2], parts[4]))
	} else {
		socket, err = new(net.ListenConfig).ListenPacket(t.Context(), "udp4", net.JoinHostPort(parts[2], parts[4]))
	}
	check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
}

// Not parallel, so that no other test takes a port between a Close and occupy.
func TestARestartReplacesTakenPortsThatNobodyNamed(t *testing.T) {
	for name, c := range map[string]struct {
		listen []string
		taken  int
	}{
		"one default":   {nil, 1},
		"both defaults": {nil, 2},
		"port 0":        {[]string{"/ip4/127.0.0.1/tcp/0"}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			a, dir := start(t, Config{Name: "a"}), t.TempDir()
			b := start(t, Config{Dir: dir, Name: "b", Join: a.Ticket(), Listen: c.listen})
			spawn(t, b, "total", Spec{Kind: "counter"})
			before := b.Info().Addrs
			check(t, b.Close())
			for _, addr := range before[:c.taken] {
				occupy(t, addr)
			}

			b = start(t, Config{Dir: dir})
			after := b.Info().Addrs
			if len(after) != len(before) || after[c.taken-1] == before[c.taken-1] || !slices.Equal(after[c.taken:], before[c.taken:]) {
				t.Fatalf("with %v taken, %v became %v", before[:c.taken], before, after)
			}
			eventually(t, "a knows the new addresses", func() bool {
				return slices.ContainsFunc(a.transport.Members(), func(m transport.Member) bool { return slices.Equal(formatAddrs(m.Addrs), after) })
			})
			wantReply(t, a, "total", "5", "5")

			check(t, b.Close())
			if again := start(t, Config{Dir: dir}).Info().Addrs; !slices.Equal(again, after) {
				t.Errorf("%v was not remembered: the peer is now on %v", after, again)
			}
		})
	}
}

func TestARestartFailsIfANamedPortIsTaken(t *testing.T) {
	dir := t.TempDir()
	n := start(t, Config{Dir: dir})
	named := n.Info().Addrs[0]
	check(t, n.Close())
	check(t, start(t, Config{Dir: dir, Listen: []string{named, "/ip4/127.0.0.1/udp/0/quic-v1"}}).Close())

	occupy(t, named)
	if _, err := Start(t.Context(), Config{Dir: dir}); err == nil || !strings.Contains(err.Error(), named) {
		t.Errorf("a restart with %s taken gave %v", named, err)
	}
}

func TestARestartCannotChangeWhoThePeerIs(t *testing.T) {
	t.Parallel()
	stranger := start(t, Config{})
	dir := t.TempDir()
	a := start(t, Config{Dir: dir, Name: "a"})
	_, err := Start(t.Context(), Config{Dir: dir})
	wantFault(t, err, fault.Conflict, "in use")
	check(t, a.Close())

	for mention, config := range map[string]Config{
		"renamed":         {Dir: dir, Name: "z"},
		"another cluster": {Dir: dir, Join: stranger.Ticket()},
		"redundancy at 3": {Dir: dir, Redundancy: 2},
	} {
		_, err := Start(t.Context(), config)
		wantFault(t, err, fault.Conflict, mention)
	}
	if name := start(t, Config{Dir: dir}).Info().Name; name != "a" {
		t.Errorf("the peer came back as %q", name)
	}
}

func TestAFailedFirstStartCanBeCorrected(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a"})
	dir := t.TempDir()

	_, err := Start(t.Context(), Config{Dir: dir, Name: "a", Join: a.Ticket()})
	wantFault(t, err, fault.NameTaken, `"a"`)

	forged := a.transport.Ticket()
	forged.Secret[0]++
	_, err = Start(t.Context(), Config{Dir: dir, Name: "x", Join: forged.Encode()})
	wantFault(t, err, fault.Unauthorized, "ticket")

	busy := a.Info().Addrs[0]
	if _, err = Start(t.Context(), Config{Dir: dir, Name: "y", Join: a.Ticket(), Listen: []string{busy}}); err == nil || !strings.Contains(err.Error(), busy) {
		t.Fatalf("a start on a busy port gave %v", err)
	}

	b := start(t, Config{Dir: dir, Name: "b", Join: a.Ticket()})
	if peers := a.Peers(); len(peers) != 2 || peers[1].ID != b.Info().ID || peers[1].Name != "b" {
		t.Errorf("the cluster is %+v", peers)
	}
}

func TestAFailedFoundingCanBeRepeated(t *testing.T) {
	t.Parallel()
	dir, busy := t.TempDir(), start(t, Config{}).Info().Addrs[0]
	if _, err := Start(t.Context(), Config{Dir: dir, Listen: []string{busy}}); err == nil || !strings.Contains(err.Error(), busy) {
		t.Fatalf("a start on a busy port gave %v", err)
	}
	wantReply(t, start(t, Config{Dir: dir}), "total", "5", "5", WithKind("counter"))
}

func TestAFailedJoinFoundsNothing(t *testing.T) {
	t.Parallel()
	a, dir := start(t, Config{Name: "a"}), t.TempDir()
	_, err := Start(t.Context(), Config{Dir: dir, Name: "a", Join: a.Ticket()})
	wantFault(t, err, fault.NameTaken, `"a"`)
	for range 2 {
		_, err = Start(t.Context(), Config{Dir: dir})
		wantFault(t, err, fault.Conflict, "--join")
	}
	if peers := start(t, Config{Dir: dir, Name: "b", Join: a.Ticket()}).Peers(); len(peers) != 2 {
		t.Errorf("the cluster is %+v", peers)
	}
}

func TestAFolderThatHasLostItsStoreFoundsNothing(t *testing.T) {
	t.Parallel()
	a, dir := start(t, Config{Name: "a"}), t.TempDir()
	check(t, start(t, Config{Dir: dir, Wasm: WasmOff}).Close())
	path := filepath.Join(dir, "store")
	check(t, os.RemoveAll(path))

	for _, config := range []Config{{Dir: dir}, {Dir: dir, AcceptLoss: true}} {
		_, err := Start(t.Context(), config)
		wantFault(t, err, fault.Conflict, "store/ is missing")
	}
	// This fails if a refusal has made a store. A disk that is not mounted leaves it empty.
	check(t, os.Mkdir(path, 0o700))
	_, err := Start(t.Context(), Config{Dir: dir})
	wantFault(t, err, fault.Conflict, "store/ is missing or empty")

	if peers := start(t, Config{Dir: dir, Join: a.Ticket()}).Peers(); len(peers) != 2 {
		t.Errorf("the cluster is %+v", peers)
	}
}

func TestAProgramKeepsItsOwnHost(t *testing.T) {
	t.Parallel()
	newHost := func() host.Host {
		h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableMetrics())
		check(t, err)
		t.Cleanup(func() { _ = h.Close() })
		return h
	}
	a := start(t, Config{Name: "a"})
	own, dir := newHost(), t.TempDir()
	b := start(t, Config{Dir: dir, Name: "b", Join: a.Ticket(), Host: own})
	if b.Info().ID != own.ID().String() {
		t.Errorf("the peer is %s, and its host %s", b.Info().ID, own.ID())
	}
	spawn(t, a, "total", Spec{Kind: "counter", On: own.ID().String()})
	wantReply(t, a, "total", "", "1")
	check(t, b.Close())

	_, err := Start(t.Context(), Config{Dir: dir, Host: newHost()})
	wantFault(t, err, fault.Conflict, "identity")
	_, err = Start(t.Context(), Config{Dir: dir})
	wantFault(t, err, fault.Conflict, "own libp2p host")
	start(t, Config{Dir: dir, Host: own})
	wantReply(t, a, "total", "", "2")
}

func TestCloseEndsCallsAndOutlastsAHungHandler(t *testing.T) {
	t.Parallel()
	g, dir := newGate(), t.TempDir()
	defer close(g.opened)
	n := start(t, Config{Dir: dir, Kinds: g.kinds()})
	spawn(t, n, "stuck", Spec{Kind: "gate"})
	waiting := n.Go(t.Context(), "stuck", nil)
	<-g.entered

	if err := n.Close(); err == nil || !strings.Contains(err.Error(), "handler") {
		t.Errorf("Close = %v, want a report of the handler", err)
	}
	_, err := waiting.Wait()
	wantFault(t, err, fault.OutcomeUnknown, "closed")
	_, err = n.Call(t.Context(), "stuck", nil)
	wantFault(t, err, fault.Unavailable, "closed")
	_, err = n.Stats()
	wantFault(t, err, fault.Unavailable, "closed")
	_, err = n.Agents(t.Context(), AgentFilter{}, Page{})
	wantFault(t, err, fault.Unavailable, "closed")
	if !errors.Is(n.Err(), ErrClosed) {
		t.Errorf("Err = %v", n.Err())
	}
	check(t, start(t, Config{Dir: dir}).Close())
}

func TestAPeerWhoseStoreFailsStopsAndSaysWhy(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	spawn(t, n, "total", Spec{Kind: "counter"})
	check(t, n.store.Close())

	_, err := n.Call(t.Context(), "total", nil)
	// A write left over from the spawn may have stopped the peer first.
	if !errors.Is(err, fault.OutcomeUnknown) && !errors.Is(err, fault.Unavailable) || !strings.Contains(err.Error(), "store") {
		t.Errorf("Call = %v", err)
	}
	<-n.Done()
	if n.Err() == nil || !errors.Is(n.Close(), n.Err()) {
		t.Errorf("Err = %v and Close = %v", n.Err(), n.Close())
	}
}
