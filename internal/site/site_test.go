package site

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// The simulator tests whole sites. These tests are for states that it cannot set up or see.

// lone drives site 1 of a cluster whose other members never answer. It is the site's
// store and its modules too.
type lone struct {
	*Site
	t      *testing.T
	stored map[string][]byte
	module Code
}

func at(now time.Time) engine.Clock { return engine.Clock{Steady: now, Wall: now} }

func openLone(t *testing.T, members ...Member) *lone {
	l := &lone{t: t, stored: map[string][]byte{}}
	var err error
	l.Site, err = Open(Config{
		Self: 1, Founder: true, Redundancy: 2, Members: append(members, Member{Site: 1, Name: "a"}),
		Inform: InformLazy, Timing: LAN(), Store: l, Modules: l,
	}, at(time.Unix(1e9, 0)))
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func (l *lone) Find(string, addmemory.Site) Code { return l.module }

func (l *lone) Get(key []byte) ([]byte, error) { return slices.Clone(l.stored[string(key)]), nil }

func (l *lone) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	var keys []string
	for key := range l.stored {
		if strings.HasPrefix(key, string(prefix)) && key >= string(from) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		if !visit([]byte(key), slices.Clone(l.stored[key])) {
			break
		}
	}
	return nil
}

// pass lets some of the site's time go by.
func (l *lone) pass(d time.Duration) {
	for now, end := l.now, l.now.Add(d); now.Before(end); now = now.Add(10 * time.Millisecond) {
		effects, err := l.Effects(at(now))
		if err != nil {
			l.t.Fatal(err)
		}
		for _, w := range effects.Commit {
			if l.stored[string(w.Key)] = w.Value; w.Value == nil {
				delete(l.stored, string(w.Key))
			}
		}
		if effects.Commit != nil {
			l.Step(at(now), Synced{})
		}
	}
}

// guarded starts an agent that has no guard yet.
func (l *lone) guarded() *replica {
	l.pass(time.Second)
	n, claim := l.name("x"), directory.Claim{ID: 1, Birth: 1, Origin: 1}
	n.entry.LearnBirth(claim)
	n.Tables.Create(l.self, claim)
	n.found(claim, wire.Header{Birth: 1, Kind: ModulePrefix + "x", Protect: agentrt.Guarded}, protect.Policy{Guarded: true, Size: 1})
	return n.replica
}

func TestEvacuationEndsWhenTheCodeRunsAgain(t *testing.T) {
	l := openLone(t)
	l.module = Code{Held: true, Err: fault.New(fault.UnknownKind, "it does not compile")}
	r := l.guarded()
	if l.pass(time.Second); r.n.stuck() == nil {
		t.Fatal("the agent did not try to leave")
	}

	// A compiler that tries again may well fail again.
	l.module = Code{Held: true}
	if l.pass(2 * l.timing.ResendMax); r.n.stuck() == nil {
		t.Error("the evacuation ended before the code was ready")
	}

	l.module.Kind = func(*agentrt.Step, agentrt.Message) error { return nil }
	l.Step(at(l.now), Fetched{})
	if l.pass(time.Second); r.n.stuck() != nil || r.agent.active() || len(l.drain.agents) > 0 {
		t.Errorf("the agent can run, but its evacuation is %+v", r.agent.evacuation)
	}
}

func TestNoGuardIsAddedThatACopyCouldNotReach(t *testing.T) {
	l := openLone(t, Member{Site: 2, Name: "b"})
	r := l.guarded()
	// All the parts share this, so that the test needs little memory.
	chunk := strings.Repeat("x", 1<<20)
	value := []byte(chunk)
	for _, c := range []struct {
		name         string
		values, keys int
		joins        bool
	}{
		{"a state that fits", limit.ImageBytes>>20 - 1, 0, true},
		{"one that does not", limit.ImageBytes>>20 + 1, 0, false},
		{"one that would but for its keys", limit.ImageBytes>>20 - 1, 3, false},
	} {
		parts := map[string][]byte{}
		for i := range c.values {
			parts[strconv.Itoa(i)] = value
		}
		for i := range c.keys {
			parts[chunk[i:]] = []byte{}
		}
		r.Member = protect.Open(l.self, r, r.State, parts, true)
		if next := r.regrouped(); (next != nil && next.Includes(2)) != c.joins {
			t.Errorf("%s: the next stay is %+v", c.name, next)
		}
	}
}

func TestLateRegistrationIsDoubted(t *testing.T) {
	for name, acked := range map[string]bool{"alone": false, "after a late ack": true} {
		t.Run(name, func(t *testing.T) {
			l := openLone(t)
			l.pass(time.Second)
			// The agent has ended, and its tombstone has expired here.
			l.state.Floor = 1
			if acked {
				l.receive(2, &wire.Ack{Name: "x", Counter: addmemory.Counter{Birth: 1, Moves: 3}})
			}
			born := directory.Claim{ID: 1, Birth: 1, Origin: 2}
			l.receive(2, &wire.Register{Name: "x", Registration: directory.Registration{Born: born}})
			if n := l.name("x"); !n.Registration.Live() || !n.Doubted {
				t.Errorf("the record should be live but doubted: %+v", n.Record)
			}
		})
	}
}
