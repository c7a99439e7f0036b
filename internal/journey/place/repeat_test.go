package place

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

func (v visitor) age(elapsed time.Duration) {
	v.t.Helper()
	if err := v.Age(elapsed); err != nil {
		v.t.Fatal(err)
	}
}

func (v visitor) knows(step string, want bool) {
	v.t.Helper()
	if got, err := v.HasRun(step); got != want || err != nil {
		v.t.Errorf("HasRun(%q) = %v, %v", step, got, err)
	}
}

func TestARepeatGetsTheFirstRunsRepliesAndChangesNothing(t *testing.T) {
	cfg := Config{Disk: disk{}}
	p := open(t, cfg)
	p.run("seed", "put word seven", "seven")
	p.settle("seed", true)
	runStep := func(tx string) {
		p.run(tx, "add n 1", "1")
		p.refuses(tx, "add word 1", fault.Invalid)
		p.run(tx, "add n 1", "2")
		p.run(tx, "get word", "seven")
	}
	runStep("step/first")
	p = open(t, cfg)
	p.settle("step/first", true)
	p.run("other", "add n 10", "12")
	p.run("other", "put word 7", "7")
	p.settle("other", true)

	p = open(t, cfg)
	runStep("step/second")
	p.run("step/second", "put time noon", "noon")
	p = open(t, cfg)
	p.settle("step/second", true)
	for key, want := range map[string]string{"n": "12", "word": "7", "time": "nothing"} {
		p.shows(key, want)
	}
}

func TestTwoRunsOfAStepTakeTurns(t *testing.T) {
	for _, commit := range []bool{true, false} {
		cfg := Config{Disk: disk{}}
		p := open(t, cfg)
		p.run("step/old", "add n 1", "1")
		for _, p := range []visitor{p, open(t, cfg)} {
			p.refuses("step/new", "add unrelated 1", fault.Conflict)
			p.knows("step", true)
		}
		p.settle("step/old", commit)
		p.knows("step", commit)
		p.run("step/new", "add n 1", "1")
		p.settle("step/new", true)
		p.shows("n", "1")
	}
}

func TestAnOrdinaryStepIsNotRemembered(t *testing.T) {
	d := disk{}
	p := open(t, Config{Disk: d})
	for _, want := range []string{"1", "2"} {
		p.run("keyed", "add n 1", want)
		p.settle("keyed", true)
	}
	if keys := slices.Sorted(maps.Keys(d)); len(keys) != 2 {
		t.Errorf("the disk has %q", keys)
	}
}

var errSoldOut = errors.New("sold out")

// kiosk is a resource that has one of everything.
type kiosk struct{ held, sold []string }

func (k *kiosk) Prepare(_ context.Context, _ agentrt.Transaction, request []byte) ([]byte, error) {
	if slices.Contains(k.sold, string(request)) {
		return nil, errSoldOut
	}
	k.held = append(k.held, string(request))
	return request, nil
}

func (k *kiosk) Commit(context.Context, agentrt.Transaction) error {
	k.held, k.sold = nil, append(k.sold, k.held...)
	return nil
}

func (k *kiosk) Abort(context.Context, agentrt.Transaction) error {
	k.held = nil
	return nil
}

func TestAProgramsOwnResourceIsSparedARepeat(t *testing.T) {
	k := &kiosk{sold: []string{"jam", "tea"}}
	p := open(t, Config{Disk: disk{}, Resources: map[string]agentrt.Resource{"kiosk": k}})
	for _, tx := range []string{"step/first", "step/second"} {
		if reply, err := p.try(tx, "kiosk", "bread"); reply != "bread" || err != nil {
			t.Errorf("%s got %q, %v", tx, reply, err)
		}
		if _, err := p.try(tx, "kiosk", "jam"); !errors.Is(err, errSoldOut) {
			t.Errorf("%s got %v for the jam", tx, err)
		}
		// The tea is back by the second run, but the first has not bought it.
		if _, err := p.try(tx, "kiosk", "tea"); fmt.Sprint(err) != "sold out" {
			t.Errorf("%s got %v for the tea", tx, err)
		}
		p.settle(tx, true)
		k.sold = slices.DeleteFunc(k.sold, func(item string) bool { return item == "tea" })
	}
	if got := fmt.Sprint(k.sold, k.held); got != "[jam bread] []" {
		t.Errorf("the kiosk has sold and holds %s", got)
	}
}

func TestAStepIsForgottenAfterItsLifetimeOfUptime(t *testing.T) {
	d := disk{}
	p := open(t, Config{Disk: d})
	for _, tx := range []string{"early/1", "late/1"} {
		p.run(tx, "get n", "")
		p.settle(tx, true)
		p.age(time.Hour)
	}
	p = open(t, Config{Disk: d})
	p.age(limit.StepMemory - 2*time.Hour - 1)
	p.knows("early", true)
	p.age(1)
	p.knows("early", false)
	p.knows("late", true)
	p.age(time.Hour)
	if keys := slices.Collect(maps.Keys(d)); !slices.Equal(keys, []string{uptimeKey}) || p.history.size != (usage{}) {
		t.Errorf("the disk has %q, counted as %+v", keys, p.history.size)
	}
}

func TestAFullHistoryRefusesNewStepsRatherThanForgetRecentOnes(t *testing.T) {
	for _, rest := range []usage{{Keys: limit.RememberedSteps - 1}, {Bytes: limit.RememberedBytes - 100}} {
		p := open(t, Config{Disk: disk{}})
		p.history.grow(rest)
		for i, tx := range []string{"early/1", "late/1"} {
			p.run(tx, "add n 1", fmt.Sprint(i+1))
			p.settle(tx, true)
			p.age(time.Second)
		}
		p.refuses("new/1", "add n 1", fault.Overloaded)
		p.knows("new", false)
		p.run("early/2", "add n 1", "1")
		p.run("ordinary", "add m 1", "1")

		p.age(limit.StepMemoryMin)
		p.knows("early", false)
		p.knows("late", true)
		p.run("new/1", "add n 1", "3")
	}
}

func TestTheRepliesToAStepAreBounded(t *testing.T) {
	p, value := open(t, Config{Disk: disk{}}), strings.Repeat("v", limit.PlaceValueBytes)
	p.run("seed", "put k "+value, value)
	p.settle("seed", true)
	for range limit.StepKeys {
		p.run("step/1", "get k", value)
	}
	p.refuses("step/1", "get k", fault.TooLarge)
}
