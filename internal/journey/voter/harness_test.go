package voter

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/goleak"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience only turns a hang into a failure.
const patience = time.Minute

// world is peers with real stores and places, each named by one letter. The network and
// the keepers' hosts are function calls.
type world struct {
	t *testing.T

	mu      sync.Mutex
	peers   map[string]*testPeer
	keepers map[string]*agentrt.Briefcase
	mail    []agentrt.Intent
}

type testPeer struct {
	world  *world
	member transport.Member
	dir    string
	// cfg and resources are for its next start.
	cfg       Config
	resources map[string]agentrt.Resource

	store *store.Store
	place *place.Place
	// voter is nil while it is down, and meddle, if set, alters its answers. The world's
	// lock guards both.
	voter  *Voter
	meddle func(ctx context.Context, answer []byte) []byte
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFault(t testing.TB, err error, code fault.Code, mention string) {
	t.Helper()
	if !errors.Is(err, code) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("got %v, want %s that mentions %q", err, code, mention)
	}
}

func eventually(t testing.TB, holds func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for err := holds(); err != nil; err = holds() {
		if !wait.Sleep(ctx, 2*time.Millisecond) {
			t.Fatal(err)
		}
	}
}

// newWorld starts the peers, each after prepare has had its say.
func newWorld(t *testing.T, letters string, prepare ...func(*testPeer)) *world {
	t.Parallel()
	w := &world{t: t, peers: map[string]*testPeer{}, keepers: map[string]*agentrt.Briefcase{}}
	for name := range strings.SplitSeq(letters, "") {
		key, _, err := crypto.GenerateEd25519Key(rand.Reader)
		check(t, err)
		p := &testPeer{world: w, dir: t.TempDir(), member: transport.Member{Name: name}}
		p.cfg = Config{Key: key, Cluster: p, Keepers: w, Kinds: kinds.Builtin(), StepTimeout: patience}
		for _, adjust := range prepare {
			adjust(p)
		}
		p.member.ID, err = peer.IDFromPrivateKey(p.cfg.Key)
		check(t, err)
		w.peers[name] = p
	}
	t.Cleanup(func() { w.down(letters) })
	w.up(letters)
	return w
}

// on limits a preparation to some peers.
func on(letters string, adjust func(*testPeer)) func(*testPeer) {
	return func(p *testPeer) {
		if strings.Contains(letters, p.member.Name) {
			adjust(p)
		}
	}
}

// running replaces the courier.
func running(kind agentrt.Kind) func(*testPeer) {
	return func(p *testPeer) { p.cfg.Kinds[kinds.Courier] = kind }
}

var courier = kinds.Builtin()[kinds.Courier]

func (w *world) up(letters string) {
	for name := range strings.SplitSeq(letters, "") {
		p := w.peers[name]
		var err error
		p.store, err = store.Open(p.dir)
		check(w.t, err)
		p.place, err = place.Open(place.Config{Disk: p.store, Resources: p.resources})
		check(w.t, err)
		p.cfg.Disk, p.cfg.Place = p.store, p.place
		opened, err := Open(p.cfg)
		check(w.t, err)

		w.mu.Lock()
		p.voter = opened
		for _, other := range w.peers {
			if other.voter != nil {
				other.voter.Reachable(p.member.ID)
			}
		}
		w.mu.Unlock()
	}
}

func (w *world) down(letters string) {
	for name := range strings.SplitSeq(letters, "") {
		p := w.peers[name]
		w.mu.Lock()
		closing := p.voter
		p.voter = nil
		w.mu.Unlock()
		if closing != nil {
			check(w.t, errors.Join(closing.Close(), p.store.Close()))
		}
	}
}

func (w *world) at(name string) *Voter { return w.peers[name].voter }

func (w *world) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

func (p *testPeer) Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error) {
	var theirs testPeer
	p.world.locked(func() {
		for _, other := range p.world.peers {
			if other.member.ID == to {
				theirs.voter, theirs.meddle = other.voter, other.meddle
			}
		}
	})
	if theirs.voter == nil {
		return nil, transport.ErrUnreachable
	}
	answer, err := theirs.voter.Serve(p.member.ID, request)
	if err == nil && theirs.meddle != nil {
		answer = theirs.meddle(ctx, answer)
	}
	return answer, errors.Join(err, ctx.Err())
}

func (p *testPeer) Members() (members []transport.Member) {
	p.world.locked(func() {
		for _, other := range p.world.peers {
			members = append(members, other.member)
		}
	})
	return members
}

func (w *world) Spawn(_ context.Context, name, _ string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.keepers[name] != nil {
		return fault.New(fault.NameTaken, "%s", name)
	}
	w.keepers[name] = &agentrt.Briefcase{}
	return nil
}

func (w *world) Call(_ context.Context, name string, body []byte) ([]byte, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.keepers[name] == nil {
		return nil, fault.New(fault.UnknownAgent, "%s", name)
	}
	outcome, failure := agentrt.Run(Keeper, agentrt.Env{Agent: name, Briefcase: w.keepers[name]}, agentrt.Message{Body: body})
	if failure != nil {
		return nil, failure
	}
	w.mail = append(w.mail, outcome.Intents...)
	return outcome.Reply, nil
}

func (w *world) Stop(_ context.Context, name string) error {
	w.locked(func() { delete(w.keepers, name) })
	return nil
}

func (w *world) kept(name, folder string) (contents []byte) {
	w.locked(func() { contents = w.keepers[name].Get(folder) })
	return contents
}

func (w *world) awaitProof(name string) {
	w.t.Helper()
	eventually(w.t, func() error {
		if w.kept(name, proofFolder) == nil {
			return errors.New("the keeper has no proof")
		}
		return nil
	})
}

// plan has a step for each of "ELECTORS MESSAGE".
func plan(name string, steps ...string) itinerary.Plan {
	p := itinerary.Plan{Name: name, Kind: kinds.Courier, Protect: agentrt.Voted}
	for i, step := range steps {
		electors, message, _ := strings.Cut(step, " ")
		p.Steps = append(p.Steps, itinerary.Step{ID: fmt.Sprint("s", i), At: strings.Split(electors, ""), Message: message, Timeout: time.Hour})
	}
	return p
}

// launch is from z.
func (w *world) launch(p itinerary.Plan) {
	w.t.Helper()
	check(w.t, w.at("z").Launch(w.t.Context(), p))
}

func describe(r itinerary.Report) string {
	parts := []string{string(r.State)}
	for _, s := range r.Steps {
		text := string(s.State)
		if s.State == itinerary.Done {
			text = fmt.Sprintf("%.20s@%s", s.Result, s.At)
		}
		if len(s.Dissent) > 0 {
			text += "!" + strings.Join(s.Dissent, ",")
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, " ")
}

// expect waits until a reading is as wanted: RESULT@AGREED!DISSENT for a step that is done.
func (w *world) expect(reader, name, want string) (report itinerary.Report) {
	w.t.Helper()
	eventually(w.t, func() (err error) {
		if report, err = w.at(reader).Read(w.t.Context(), name, 0, 0); err == nil && describe(report) != want {
			err = fmt.Errorf("got %s, want %s\n%+v", describe(report), want, report)
		}
		return err
	})
	return report
}

// expectPlaces waits until the live places have nothing undecided, and so much under n.
func (w *world) expectPlaces(want string) {
	w.t.Helper()
	eventually(w.t, func() error {
		var got []string
		for _, name := range slices.Sorted(maps.Keys(w.peers)) {
			p := w.peers[name]
			if p.voter == nil {
				continue
			}
			if p.place.Undecided() > 0 {
				return fmt.Errorf("%s has undecided steps", name)
			}
			value, err := p.place.Get(w.t.Context(), "n")
			if check(w.t, err); value != nil {
				got = append(got, name+"="+string(value))
			}
		}
		if strings.Join(got, " ") != want {
			return fmt.Errorf("the places have %v, want %s", got, want)
		}
		return nil
	})
}

// gate holds couriers up once they have used their place.
type gate struct {
	entered chan string
	opened  chan struct{}
	open    func()
}

func newGate(t *testing.T) *gate {
	g := &gate{entered: make(chan string, 64), opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	t.Cleanup(g.open)
	return g
}

func (g *gate) courier(step *agentrt.Step, msg agentrt.Message) error {
	err := courier(step, msg)
	g.entered <- step.Peer()
	<-g.opened
	return err
}

func (g *gate) await(count int) {
	for range count {
		<-g.entered
	}
}
