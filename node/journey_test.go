package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// till is a resource that holds each request, and can be made to refuse commits.
type till struct {
	mu        sync.Mutex
	jammed    bool
	held      map[string]string
	committed []string
}

func newTill(jammed bool) *till { return &till{jammed: jammed, held: map[string]string{}} }

func (r *till) Prepare(_ context.Context, tx agentrt.Transaction, request []byte) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held[tx.ID] = string(request)
	return request, nil
}

func (r *till) Commit(_ context.Context, tx agentrt.Transaction) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.jammed {
		return errors.New("jammed")
	}
	if request, held := r.held[tx.ID]; held {
		r.committed = append(r.committed, request)
	}
	delete(r.held, tx.ID)
	return nil
}

func (r *till) Abort(_ context.Context, tx agentrt.Transaction) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.held, tx.ID)
	return nil
}

func (r *till) free() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.jammed = false
}

func (r *till) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return fmt.Sprint(r.committed, " and ", len(r.held), " held")
}

// shopper pays with each message, and then fails if that says so.
func shopper(step *agentrt.Step, msg agentrt.Message) error {
	if _, err := step.Use("till", msg.Body); err != nil {
		return err
	}
	if string(msg.Body) == "fail" {
		return errors.New("changed its mind")
	}
	return nil
}

// shop starts the peers "street" and "shop", of which the second has the till.
func shop(t *testing.T, r *till) (street, shop *Node, config Config) {
	kinds := agentrt.Kinds{"shopper": shopper}
	street = start(t, Config{Name: "street", Kinds: kinds})
	config = Config{Dir: t.TempDir(), Name: "shop", Join: street.Ticket(), Kinds: kinds, Resources: map[string]agentrt.Resource{"till": r}}
	return street, start(t, config), config
}

func travel(t *testing.T, n *Node, file string) Journey {
	t.Helper()
	name, err := n.Launch(t.Context(), []byte(file))
	check(t, err)
	j, err := n.Journey(t.Context(), name, JourneyQuery{Wait: DefaultWait})
	check(t, err)
	return j
}

func TestAResourceLearnsAnOutcomeAfterItsPeerRestartsAndTheAgentStops(t *testing.T) {
	t.Parallel()
	r := newTill(true)
	street, closed, config := shop(t, r)
	j := travel(t, street, `
name: errand
kind: shopper
steps:
  - {id: regret, at: shop, optional: true, message: fail}
  - {id: buy, at: [street, shop], message: bread}`)
	if j.State != JourneyDone || j.Steps[0].State != StepSkipped || j.Steps[1].At != "shop" || r.String() != "[] and 1 held" {
		t.Fatalf("the journey is %+v, and the till has %v", j, r)
	}
	_, err := street.Move(t.Context(), "errand", "street")
	check(t, err)
	check(t, closed.Close())
	check(t, street.Stop(t.Context(), "errand"))

	r.free()
	reopened := start(t, config)
	eventually(t, "the place has settled", func() bool { return stats(t, reopened).Undecided == 0 })
	if r.String() != "[bread] and 0 held" {
		t.Errorf("the till has %v", r)
	}
}

func TestAPeerLeavesOnlyOnceItsPlaceHasSettled(t *testing.T) {
	t.Parallel()
	r := newTill(true)
	street, leaving, _ := shop(t, r)
	travel(t, street, "{name: errand, kind: shopper, steps: {id: buy, at: shop, message: bread}}")

	left := make(chan error, 1)
	go func() { left <- leaving.Drain(t.Context(), DrainOptions{Leave: true}) }()
	eventually(t, "the drain waits for the place, or ends", func() bool {
		return len(left) > 0 || strings.Contains(leaving.DrainProgress().Waiting, "undecided")
	})
	r.free()
	if check(t, <-left); r.String() != "[bread] and 0 held" {
		t.Errorf("the peer has left, and the till has %v", r)
	}
}

func TestAFinalBriefcaseThatItsHomeRefusesIsADeadLetter(t *testing.T) {
	t.Parallel()
	n := electorate(t, "abc", func(string) agentrt.Kind { return honestClerk })["a"]
	spawn(t, n, "office", Spec{Kind: "counter"})
	if j := travel(t, n, "{name: plain, kind: clerk, home: office, steps: [{id: x, at: b, message: x}, {id: y, at: c, message: y}]}"); j.State != JourneyDone {
		t.Fatalf("the journey is %+v", j)
	}
	launchVoted(t, n, votedFile("voted", "home: office", "abc"))

	var finals []Letter
	eventually(t, "both briefcases are dead letters", func() bool {
		list, err := n.DeadLetters(t.Context(), Page{})
		check(t, err)
		finals = slices.DeleteFunc(list.Letters, func(l Letter) bool { return !strings.Contains(string(l.Body), `"state":"done","steps"`) })
		return len(finals) >= 2
	})
	wantReply(t, n, "plain", "z", "xyz")

	check(t, n.Stop(t.Context(), "office"))
	spawn(t, n, "office", Spec{Kind: "home"})
	for _, letter := range finals {
		check(t, n.ResendLetter(t.Context(), letter.ID))
	}
	if mail := awaitBodies(t, n, "office", 2); !strings.Contains(mail, `"agent":"plain"`) || !strings.Contains(mail, `"agent":"voted"`) {
		t.Errorf("the new home got %s", mail)
	}
}

func TestALaunchThatIsRefusedLeavesNoAgent(t *testing.T) {
	t.Parallel()
	n := start(t, Config{Name: "a"})
	for file, code := range map[string]fault.Code{
		"{name: x, kind: nothing, steps: {id: s, at: a}}":  fault.UnknownKind,
		"{name: x, steps: {id: s, at: b}}":                 fault.UnknownPeer,
		"{name: x, steps: {id: s, at: a, after: s}}":       fault.Invalid,
		"{name: x, protect: voted, steps: {id: s, at: a}}": fault.Invalid,
	} {
		_, err := n.Launch(t.Context(), []byte(file))
		wantFault(t, err, code, "")
		_, err = n.Locate(t.Context(), "x")
		wantFault(t, err, fault.UnknownAgent, "x")
	}
}

// The home's backup has the step as done, and only the copy that was taken for lost
// can tell the place so.
func TestAStepCommitsAtItsPlaceAfterItsTravellerIsRelaunched(t *testing.T) {
	t.Parallel()
	r := newTill(true)
	street, closed, config := shop(t, r)
	square := start(t, Config{Name: "square", Join: street.Ticket(), Kinds: config.Kinds})
	// The gate lacks the kind, so the traveller waits in the shop.
	gate := start(t, Config{Name: "gate", Join: street.Ticket()})
	awaitSettled(t, street, closed, square, gate)
	_, err := street.Launch(t.Context(), []byte(`
name: errand
kind: shopper
home: street
steps:
  - {id: buy, at: shop, message: bread}
  - {id: leave, at: gate, after: buy, timeout: 1h}`))
	check(t, err)
	// Both backups, of the launch and of the step, have their receipts.
	eventually(t, "the home has the step", func() bool {
		j, err := street.Journey(t.Context(), "errand", JourneyQuery{})
		return err == nil && j.Steps[0].State == StepDone && stats(t, closed).AgentOutboxes == 0
	})
	check(t, closed.Close())
	eventually(t, "the traveller is relaunched", func() bool {
		glance, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		j, err := street.Journey(glance, "errand", JourneyQuery{})
		return err == nil && j.Relaunches > 0
	})

	reopened := start(t, config)
	eventually(t, "the old copy has yielded", func() bool { return stats(t, reopened).DeadLetters > 0 })
	r.free()
	eventually(t, "the step is decided", func() bool { return stats(t, reopened).Undecided == 0 })
	if got := r.String(); got != "[bread] and 0 held" {
		t.Errorf("the till has %s", got)
	}
}

func TestALongJourneyIsRelaunchedFromItsLastStep(t *testing.T) {
	t.Parallel()
	var runs atomic.Int32
	kinds := agentrt.Kinds{"walker": func(step *agentrt.Step, _ agentrt.Message) error {
		runs.Add(1)
		step.Put("trail", append(step.Get("trail"), '.'))
		step.Reply(step.Get("trail"))
		return nil
	}}
	street := start(t, Config{Name: "street", Kinds: kinds})
	park := start(t, Config{Name: "park", Join: street.Ticket(), Kinds: kinds})
	// The gate lacks the kind, so the traveller waits in the park.
	gate := start(t, Config{Name: "gate", Join: street.Ticket()})
	awaitSettled(t, street, park, gate)
	const steps = 20
	file := "name: walk\nkind: walker\nhome: street\nsteps:\n"
	for i := range steps {
		file += fmt.Sprintf("- {id: s%d, at: park}\n", i)
	}
	_, err := street.Launch(t.Context(), fmt.Appendf(nil, "%s- {id: leave, at: gate, after: s%d, timeout: 1h}", file, steps-1))
	check(t, err)
	eventually(t, "the home has the steps", func() bool {
		j, err := street.Journey(t.Context(), "walk", JourneyQuery{})
		return err == nil && j.Steps[steps-1].State == StepDone && stats(t, park).AgentOutboxes == 0
	})
	check(t, park.Close())
	var j Journey
	eventually(t, "the traveller is relaunched", func() bool {
		glance, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		j, err = street.Journey(glance, "walk", JourneyQuery{})
		return err == nil && j.Relaunches > 0
	})
	if last := j.Steps[steps-1]; last.State != StepDone || len(last.Result) != steps || runs.Load() != steps {
		t.Errorf("after %d runs, the last step is %+v", runs.Load(), last)
	}
}

func TestALauncherIsNoWitnessWhileOthersCanBe(t *testing.T) {
	t.Parallel()
	for _, peers := range [][]string{{"laptop", "a", "b"}, {"laptop", "a", "b", "c"}, {"laptop", "a", "b", "c", "d"}} {
		laptop := cluster(t, nil, peers...)[0]
		// The ranking differs by name, and puts the launcher among the best two for half of them or more.
		for i := range 24 {
			name := fmt.Sprint("trip", i)
			travel(t, laptop, "{name: "+name+", protect: quorum, steps: [{id: note, at: a, message: put note here}]}")
			agent, err := laptop.Locate(t.Context(), name)
			check(t, err)
			if needed := len(peers) == 3; len(agent.Witnesses) != 2 || slices.Contains(agent.Witnesses, "laptop") != needed {
				t.Fatalf("among %v, the witnesses of %s are %v", peers, name, agent.Witnesses)
			}
		}
	}
}

func TestALaunchThatWasCutShortCanBeRepeated(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, nil, "a", "b")
	spawn(t, nodes[0], "trip", Spec{Kind: "courier"})
	const file = "{name: trip, home: office, steps: {id: s, at: b, message: add n 1}}"
	if j := travel(t, nodes[1], file); j.State != JourneyDone {
		t.Errorf("the journey is %+v", j)
	}
	_, err := nodes[0].Launch(t.Context(), []byte(file))
	wantFault(t, err, fault.NameTaken, "trip")
}

func TestALaunchLeavesAnotherAgentOfItsNameAlone(t *testing.T) {
	t.Parallel()
	n := start(t, Config{Name: "a"})
	for name, spec := range map[string]Spec{"kind": {Kind: "echo"}, "level": {Kind: "courier", Protect: Memory}, "used": {Kind: "courier"}} {
		spawn(t, n, name, spec)
		if name == "used" {
			wantReply(t, n, name, "add n 1", "1\n")
		}
		_, err := n.Launch(t.Context(), []byte("{name: "+name+", steps: {id: s, at: a}}"))
		wantFault(t, err, fault.NameTaken, name)
		_, err = n.Journey(t.Context(), name, JourneyQuery{})
		wantFault(t, err, fault.NotFound, "no itinerary")
	}
}
