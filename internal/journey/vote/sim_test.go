package vote

import (
	goflag "flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

var seeds = goflag.Uint64("seeds", 40, "journeys for each simulation")

func simulate(t *testing.T, scenario func(*testing.T, uint64)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { scenario(t, seed) })
	}
}

// unruly returns a world with a random plan and a bad network, in which at most k of
// each electorate have one of the conducts.
func unruly(t *testing.T, seed uint64, timeout time.Duration, conducts ...conduct) *world {
	random := newWorld(t, seed, draft(0, "abc")).random
	var electorates []string
	for range 2 + random.IntN(4) {
		var electors string
		for _, i := range random.Perm(7)[:3+2*(random.IntN(4)/3)] {
			electors += everyone[i : i+1]
		}
		electorates = append(electorates, electors+strings.Repeat("?", random.IntN(2)))
	}
	w := newWorld(t, seed, draft(timeout, electorates...))
	w.random, w.loss, w.delay = random, 0.2, 50*time.Millisecond
	for _, i := range random.Perm(7) {
		s := w.sites[everyone[i:i+1]]
		s.conduct = conducts[random.IntN(len(conducts))]
		for _, step := range w.charter.plan.Steps {
			if len(w.those(step.At, honest)) < majority(len(step.At)) {
				s.conduct = honest
			}
		}
	}
	return w
}

func (w *world) those(names []string, conducts ...conduct) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !slices.Contains(conducts, w.sites[name].conduct) })
}

func (w *world) crashes(count int, within, downFor time.Duration) {
	for range count {
		name := string(everyone[w.random.IntN(7)])
		w.after(w.upTo(within), func() {
			w.crash(name)
			w.after(w.upTo(downFor), func() { w.restart(name) })
		})
	}
}

// checkPlaces requires that each honest place has the steps that were done, once, in order.
func (w *world) checkPlaces(report itinerary.Report) {
	for _, name := range w.those(names(everyone), honest) {
		s := w.sites[name]
		var want []string
		for i, step := range w.charter.plan.Steps {
			if report.Steps[i].State == itinerary.Done && slices.Contains(step.At, name) {
				want = append(want, step.Message)
			}
			if !s.crashed && s.runs[step.Message] > 1 {
				w.t.Errorf("%s ran %s %d times", name, step.ID, s.runs[step.Message])
			}
		}
		if !slices.Equal(s.applied, want) || len(s.held) > 0 {
			w.t.Errorf("%s has applied %v and holds %d, want %v of\n%s", name, s.applied, len(s.held), want, describe(report))
		}
	}
}

func TestKLiarsInEachStageAreMasked(t *testing.T) {
	simulate(t, func(t *testing.T, seed uint64) {
		w := unruly(t, seed, time.Hour, wrong, falseFailure, twoFaced, silent)
		if !w.ask(NewReader(w.charter)).Launched() {
			t.Fatal("not launched")
		}
		w.crashes(8, 3*time.Second, 2*time.Second)
		w.pass(3 * time.Minute)

		want, trail := itinerary.Report{State: itinerary.Done}, ""
		for _, step := range w.charter.plan.Steps {
			trail += step.Message
			want.Steps = append(want.Steps, itinerary.StepReport{ID: step.ID, State: itinerary.Done, Result: trail,
				At: strings.Join(w.those(step.At, honest), ","), Dissent: w.those(step.At, wrong, falseFailure, twoFaced)})
		}
		got := w.read()
		if describe(got.Report) != describe(want) || string(got.Briefcase.Get("trail")) != trail {
			t.Errorf("got\n%s\nwant\n%s", describe(got.Report), describe(want))
		}
		w.checkPlaces(got.Report)
	})
}

// Time limits as short as the network's delays make majorities race with lapses. A
// second verdict anywhere would fail the reading, which asks every peer.
func TestARaceWithTheTimeLimitHasOneEnding(t *testing.T) {
	states := map[itinerary.State]int{}
	simulate(t, func(t *testing.T, seed uint64) {
		w := unruly(t, seed, time.Duration(100+50*(seed%8))*time.Millisecond, honest, honest, wrong, silent)
		w.ask(NewReader(w.charter))
		w.crashes(4, 3*time.Second, 2*time.Second)
		w.pass(5 * time.Minute)

		report, trail := w.read().Report, ""
		if report.State == itinerary.Running {
			t.Fatalf("no ending:\n%s", describe(report))
		}
		for _, step := range report.Steps {
			if states[step.State]++; step.State == itinerary.Done {
				if trail += step.ID + ";"; step.Result != trail {
					t.Errorf("a wrong result:\n%s", describe(report))
				}
			}
		}
		w.checkPlaces(report)
	})
	t.Log(states)
}

func TestOneLiarTooManyBreaksIt(t *testing.T) {
	w := newWorld(t, 0, draft(time.Minute, "abc"))
	w.sites["a"].conduct, w.sites["b"].conduct = wrong, wrong
	w.read()
	w.pass(time.Second)
	if got, want := describe(w.read().Report), "done\ns0 done at=a,b dissent=c result=lie"; got != want {
		t.Errorf("got\n%s", got)
	}
}
