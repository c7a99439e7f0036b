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
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
)

// disk is for one goroutine at a time.
type disk map[string][]byte

func (d disk) Get(key []byte) ([]byte, error) { return d[string(key)], nil }

func (d disk) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	for _, key := range slices.Sorted(maps.Keys(d)) {
		if strings.HasPrefix(key, string(prefix)) && key >= string(from) && !visit([]byte(key), d[key]) {
			break
		}
	}
	return nil
}

func (d disk) Commit(writes []engine.Write) error {
	for _, w := range writes {
		if d[string(w.Key)] = w.Value; w.Value == nil {
			delete(d, string(w.Key))
		}
	}
	return nil
}

type visitor struct {
	*Place
	t *testing.T
}

func open(t *testing.T, cfg Config) visitor {
	t.Helper()
	p, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return visitor{p, t}
}

// try takes a transaction named STEP/RUN for a run of a journey's step.
func (v visitor) try(tx, resource, request string) (string, error) {
	step, _, journey := strings.Cut(tx, "/")
	run := host.Tx{Transaction: agentrt.Transaction{ID: tx, Step: step, Agent: "agent " + tx}, Journey: journey}
	reply, err := v.Prepare(v.t.Context(), run, resource, []byte(request))
	return string(reply), err
}

func (v visitor) run(tx, command, want string) {
	v.t.Helper()
	if got, err := v.try(tx, agentrt.Store, command); got != want || err != nil {
		v.t.Fatalf("%q gave %q, %v; want %q", command, got, err, want)
	}
}

func (v visitor) refuses(tx, command string, code fault.Code) {
	v.t.Helper()
	if got, err := v.try(tx, agentrt.Store, command); !errors.Is(err, code) {
		v.t.Errorf("%.40q gave %.40q, %v; want %s", command, got, err, code)
	}
}

func (v visitor) settle(tx string, commit bool) {
	v.t.Helper()
	if err := v.Settle(v.t.Context(), tx, commit); err != nil {
		v.t.Fatal(err)
	}
}

func (v visitor) shows(key, want string) {
	v.t.Helper()
	value, err := v.Get(v.t.Context(), key)
	got := string(value)
	if value == nil {
		got = "nothing"
	}
	if got != want || err != nil {
		v.t.Errorf("%s shows %q, %v; want %q", key, got, err, want)
	}
}

func TestChangesAreHeldThroughARestartAndTakeEffectOnce(t *testing.T) {
	cfg := Config{Disk: disk{}}
	p := open(t, cfg)
	p.run("kept", "add n 2", "2")
	p.run("kept", "add n -5", "-3")
	p.run("kept", "put empty ", "")
	p.run("undone", "put note two  words", "two  words")
	p.shows("n", "nothing")

	p = open(t, cfg)
	if doubts := p.Doubts(); len(doubts) != 2 {
		t.Errorf("after a restart it doubts %v", doubts)
	}
	p.refuses("other", "get n", fault.Conflict)
	for range 2 {
		p.settle("kept", true)
		p.settle("undone", false)
	}
	p.settle("undone", true)
	for key, want := range map[string]string{"n": "-3", "empty": "", "note": "nothing"} {
		p.shows(key, want)
	}
	p.run("other", "get n", "-3")
	if got := open(t, cfg).commits.usage; got != (usage{Keys: 2, Bytes: 2}) {
		t.Errorf("its usage is %+v", got)
	}
}

func TestAStepWaitsForAKeyAndThenSeesItsChange(t *testing.T) {
	p := open(t, Config{Disk: disk{}, Patience: time.Hour})
	p.run("first", "add n 1", "1")
	replies := make(chan string)
	go func() {
		reply, err := p.try("second", agentrt.Store, "add n 1")
		replies <- fmt.Sprint(reply, err)
	}()
	p.settle("first", true)
	if got := <-replies; got != "2<nil>" {
		t.Errorf("the second step got %s", got)
	}
}

func TestABadCommandChangesNothing(t *testing.T) {
	p := open(t, Config{Disk: disk{}})
	p.run("tx", "put word seven", "seven")
	p.run("tx", "add most 9223372036854775807", "9223372036854775807")
	for _, command := range []string{"", "get", "get a b", "put a", "add a", "drop a b", "add a 1.5", "add word 1", "add most 1",
		"get \xff", "get " + strings.Repeat("k", limit.PlaceKeyBytes+1)} {
		p.refuses("tx", command, fault.Invalid)
	}
	p.refuses("tx", "put a "+strings.Repeat("v", limit.PlaceValueBytes+1), fault.TooLarge)
	p.settle("tx", true)
	for key, want := range map[string]string{"a": "nothing", "word": "seven", "most": "9223372036854775807"} {
		p.shows(key, want)
	}
}

func TestLimits(t *testing.T) {
	p := open(t, Config{Disk: disk{}})
	for i := range limit.StepKeys {
		p.run("wide", fmt.Sprint("put k", i, " long"), "long")
	}
	p.refuses("wide", "get another", fault.TooLarge)
	p.settle("wide", true)

	p.commits.usage.Keys = limit.PlaceKeys
	p.refuses("full", "put another x", fault.TooLarge)
	p.refuses("full", "put k0 longer", fault.TooLarge)
	p.run("full", "put k0 less", "less")
	p.settle("full", false)

	for i := range limit.Transactions {
		p.run(fmt.Sprint(i), fmt.Sprint("get free", i), "")
	}
	p.refuses("one more", "get k0", fault.Overloaded)
}

// fuse is a resource whose first commit panics.
type fuse struct{ commits int }

func (*fuse) Prepare(context.Context, agentrt.Transaction, []byte) ([]byte, error) { return nil, nil }

func (*fuse) Abort(context.Context, agentrt.Transaction) error { return nil }

func (f *fuse) Commit(context.Context, agentrt.Transaction) error {
	if f.commits++; f.commits == 1 {
		panic("blown")
	}
	return nil
}

func TestAStepStaysOpenUntilItsResourceHasCommitted(t *testing.T) {
	cfg := Config{Disk: disk{}, Resources: map[string]agentrt.Resource{"fuse": &fuse{}}}
	p := open(t, cfg)
	if _, err := p.try("tx", "fuze", ""); !errors.Is(err, fault.NotFound) || p.Undecided() > 0 {
		t.Errorf("an unknown resource gave %v", err)
	}
	if _, err := p.try("tx", "fuse", ""); err != nil {
		t.Fatal(err)
	}
	p.run("tx", "add n 1", "1")

	for cause, p := range map[string]visitor{"no longer has it": open(t, Config{Disk: cfg.Disk}), "blown": open(t, cfg)} {
		if err := p.Settle(t.Context(), "tx", true); err == nil || !strings.Contains(err.Error(), cause) || p.Undecided() != 1 {
			t.Errorf("the commit gave %v, want %q", err, cause)
		}
	}
	p.shows("n", "nothing")
	p.settle("tx", true)
	p.shows("n", "1")
}

func TestOnlyAnAgentsOwnStepsAreDoubtedAndNotAtOnce(t *testing.T) {
	p := open(t, Config{Disk: disk{}})
	p.run("plain", "add a 1", "1")
	if _, err := p.Prepare(t.Context(), Voted("audit", "step", "run"), agentrt.Store, []byte("add b 1")); err != nil {
		t.Fatal(err)
	}
	if first, second := p.Doubts(), p.Doubts(); len(first) != 0 || len(second) != 1 || second[0].ID != "plain" {
		t.Errorf("it doubted %v, and then %v", first, second)
	}
	if err := p.SettleVoted(t.Context(), "step", true); err != nil {
		t.Fatal(err)
	}
	p.shows("a", "nothing")
	p.shows("b", "1")
}
