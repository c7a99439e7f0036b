package bootstrap

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// machine is a folder and the process that runs on it.
type machine struct {
	folder Peer
	down   bool
	// The round under way: who is yet to be asked, what was heard, and then the step.
	asking []question
	round  *Round
	step   *Step
}

type question struct {
	to   *machine
	seed bool
}

// world interleaves the machines' questions and writes one by one, so that any answer may be stale.
type world struct {
	*rand.Rand
	decide   func(Round) Step
	machines []*machine
	terms    Terms
	// lossy has machines crash, lose their folders and miss questions. With hazy, the seeds
	// resolve to any subset of the machines.
	lossy, hazy bool
}

func newWorld(seed uint64, machines, expect int, decide func(Round) Step) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 0)), decide: decide, terms: Terms{expect, 3}}
	for range machines {
		w.machines = append(w.machines, &machine{folder: w.emptyFolder()})
	}
	return w
}

func (w *world) draw() string { return fmt.Sprintf("%016x", w.Uint64()) }

func (w *world) emptyFolder() Peer { return Peer{ID: w.draw(), Terms: w.terms} }

func (w *world) tick() {
	m := w.machines[w.IntN(len(w.machines))]
	switch fate := w.IntN(60); {
	case m.down:
		m.down = w.lossy && w.IntN(3) > 0
	case w.lossy && fate == 0:
		*m = machine{folder: m.folder, down: true}
	case w.lossy && fate == 1:
		*m = machine{folder: w.emptyFolder(), down: true}
	case m.folder.Cluster != "":
	case m.round == nil:
		w.beginRound(m)
	case len(m.asking) > 0:
		w.ask(m)
	case m.step == nil:
		m.step = new(w.decide(*m.round))
	case !w.lossy || w.IntN(4) == 0: // a write is slower than a question
		w.carryOut(m)
	}
}

func (w *world) beginRound(m *machine) {
	m.round = &Round{Self: m.folder}
	for _, i := range w.Perm(len(w.machines)) {
		to := w.machines[i]
		seed := !w.hazy || w.IntN(4) > 0
		if to != m && (seed || slices.Contains(m.folder.Plan.Founders, to.folder.ID)) {
			m.asking = append(m.asking, question{to, seed})
		}
	}
}

func (w *world) ask(m *machine) {
	q := m.asking[0]
	m.asking = m.asking[1:]
	if q.to.down || w.lossy && w.IntN(20) == 0 {
		m.round.Incomplete = m.round.Incomplete || q.seed
	} else {
		m.round.Others = append(m.round.Others, q.to.folder)
	}
}

func (w *world) carryOut(m *machine) {
	other, _ := first(m.round.Others, func(p Peer) bool { return p.ID == m.step.Peer })
	switch m.step.Action {
	case Join:
		m.folder.Cluster = other.Cluster
	case Propose:
		m.folder.Plan = Plan{w.draw(), m.step.Founders}
	case Accept:
		m.folder.Plan = other.Plan
	case Commit:
		m.folder.Cluster = m.folder.Plan.Cluster
	default:
	}
	m.round, m.step = nil, nil
}

// census counts the clusters in all folders, those of machines that are down included.
func (w *world) census() (clusters, members int) {
	seen := map[string]bool{}
	for _, m := range w.machines {
		if m.folder.Cluster != "" {
			seen[m.folder.Cluster] = true
			members++
		}
	}
	return len(seen), members
}

// splits reports whether two clusters exist at any time.
func (w *world) splits(ticks int) bool {
	for range ticks {
		w.tick()
		if clusters, _ := w.census(); clusters > 1 {
			return true
		}
	}
	return false
}

func faultyWorld(seed uint64, decide func(Round) Step) *world {
	expect := 1 + int(seed%4)
	w := newWorld(seed, expect, expect, decide)
	w.lossy, w.hazy = true, seed%8 < 4
	return w
}

// crowdedWorld has more machines than are expected, but too few for two separate foundings.
func crowdedWorld(seed uint64, decide func(Round) Step) *world {
	expect := 2 + int(seed%2)
	w := newWorld(seed, 2*expect-1, expect, decide)
	w.hazy = true
	return w
}

const runs = 4000

func TestPeersFormOneClusterThroughCrashesAndWipes(t *testing.T) {
	for seed := range uint64(runs) {
		w := faultyWorld(seed, Decide)
		if w.splits(w.IntN(1000)) {
			t.Fatalf("seed %d: two clusters", seed)
		}
		w.lossy, w.hazy = false, false
		split := w.splits(600)
		if _, members := w.census(); split || members != len(w.machines) {
			t.Fatalf("seed %d: after the faults, %d of %d are members; two clusters: %v", seed, members, len(w.machines), split)
		}
	}
}

func TestPeersThatSeeDifferentSeedsFoundOnce(t *testing.T) {
	founded := 0
	for seed := range uint64(runs) {
		w := crowdedWorld(seed, Decide)
		if w.splits(600) {
			t.Fatalf("seed %d: two clusters", seed)
		}
		clusters, _ := w.census()
		founded += clusters
	}
	if founded < runs/10 {
		t.Errorf("only %d of %d runs founded a cluster", founded, runs)
	}
}

func TestTheSchedulesCatchAFoundingWithoutAgreement(t *testing.T) {
	hasty := func(r Round) Step {
		step := Decide(r)
		if step.Action == AwaitPlan && r.Self.Plan.Cluster != "" {
			step.Action = Commit
		}
		return step
	}
	for name, build := range map[string]func(uint64, func(Round) Step) *world{"faulty": faultyWorld, "crowded": crowdedWorld} {
		caught := false
		for seed := uint64(0); seed < runs && !caught; seed++ {
			caught = build(seed, hasty).splits(600)
		}
		if !caught {
			t.Errorf("no %s schedule splits the cluster", name)
		}
	}
}

func TestAPeerSaysWhatItWaitsFor(t *testing.T) {
	terms := Terms{2, 3}
	a, b, c := Peer{ID: "a", Terms: terms}, Peer{ID: "b", Terms: terms}, Peer{ID: "c", Terms: terms}
	for _, test := range []struct {
		round Round
		want  Step
	}{
		{Round{Self: a, Others: []Peer{{ID: "c", Cluster: "x"}, {ID: "b", Cluster: "x"}}, Incomplete: true}, Step{Action: Join, Peer: "b"}},
		{Round{Self: a, Others: []Peer{{ID: "b", Cluster: "x", Joined: 2}, {ID: "c", Cluster: "x", Joined: 1}}}, Step{Action: Join, Peer: "c"}},
		{Round{Self: a, Others: []Peer{{ID: "b", Cluster: "x"}, {ID: "c", Cluster: "y"}}}, Step{Action: AwaitOneCluster}},
		{Round{Self: Peer{ID: "a"}, Others: []Peer{b}}, Step{Action: AwaitMember}},
		{Round{Self: a, Others: []Peer{b}, Incomplete: true}, Step{Action: AwaitSeeds}},
		{Round{Self: a}, Step{Action: AwaitCount}},
		{Round{Self: a, Others: []Peer{b, c}}, Step{Action: AwaitCount}},
		{Round{Self: a, Others: []Peer{{ID: "b", Terms: Terms{2, 1}}}}, Step{Action: AwaitTerms, Peer: "b"}},
		{Round{Self: b, Others: []Peer{a}}, Step{Action: AwaitPlan, Peer: "a"}},
	} {
		if got := Decide(test.round); !reflect.DeepEqual(got, test.want) {
			t.Errorf("%+v: got %+v, want %+v", test.round, got, test.want)
		}
	}
}
