package tests

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wire"
)

type checkReport struct {
	OK               bool
	Agents, Changing int
	Violations       []violation
	Unreachable      []string
}

type violation struct {
	Agent, Invariant, Detail string
	Sites                    []string
}

func (p *peer) check() checkReport {
	p.t.Helper()
	return get[checkReport](p, "/v1/check")
}

// alterTables edits what a killed peer has stored about an agent.
func (p *peer) alterTables(agent string, alter func(*directory.Tables)) {
	p.t.Helper()
	s, err := store.Open(p.dir)
	must(p.t, err)
	defer func() { must(p.t, s.Close()) }()
	key := []byte(wire.RecordPrefix + agent)
	value, err := s.Get(key)
	must(p.t, err)
	record, err := wire.RecordFormat.Decode(value)
	must(p.t, err)
	alter(&record.Tables)
	must(p.t, s.Commit([]engine.Write{{Key: key, Value: wire.RecordFormat.Encode(record)}}))
}

func TestCheckRaisesNoFalseAlarmOnABusyCluster(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	var moves, births atomic.Int64
	var stops []func()
	for i, p := range c.peers[:2] {
		rover, mayfly := fmt.Sprint("rover", i), fmt.Sprint("mayfly", i)
		p.spawn(rover, "counter")
		roving, spawning := newRandom(t), newRandom(t)
		stops = append(stops,
			inBackground(t, func() error {
				defer moves.Add(1)
				return errors.Join(p.tryMove(rover, pick(roving, c.peers).name).check(http.StatusOK),
					pick(roving, c.peers).trySend(rover, "1").check(http.StatusOK))
			}),
			inBackground(t, func() error {
				defer births.Add(1)
				return errors.Join(p.trySpawn(mayfly, spec{Kind: "echo", On: pick(spawning, c.peers).name}).check(http.StatusCreated),
					p.tryMove(mayfly, pick(spawning, c.peers).name).check(http.StatusOK),
					p.tryStop(mayfly).check(http.StatusNoContent))
			}))
	}

	// Checks must both overlap changes and fall between them, or little was tested.
	checks, changing, whole := 0, 0, 0
	eventually(t, func() error {
		for _, p := range c.peers {
			r := p.check()
			if !r.OK || r.Agents < 2 {
				t.Fatalf("check %d, at %s: %+v", checks, p, r)
			}
			checks, changing, whole = checks+1, changing+r.Changing, whole+r.Agents-r.Changing
		}
		if checks < volume(200) || min(changing, whole) < volume(40) || min(moves.Load(), births.Load()) < int64(volume(80)) {
			return fmt.Errorf("%d checks saw %d agents change and %d whole, in %d moves and %d births", checks, changing, whole, moves.Load(), births.Load())
		}
		return nil
	})
	if out := c.peers[4].fpnode("check").succeeds(); !strings.Contains(out, "violations: 0") {
		t.Errorf("check printed %q", out)
	}
	for _, stop := range stops {
		stop()
	}
	eventually(t, func() error {
		if r := c.peers[0].check(); !r.OK || r.Agents != 2 || r.Changing != 0 {
			return fmt.Errorf("at rest: %+v", r)
		}
		return nil
	})
}

func TestCheckListsAKilledPeer(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	asker, host := c.peers[0], c.peers[2]
	asker.spawn("x", "counter")
	walk("x", c.peers...)
	host.kill()

	if r := asker.check(); r.OK || r.Agents != 1 || len(r.Violations) > 0 || !slices.Equal(r.Unreachable, []string{host.name}) {
		t.Errorf("without %s: %+v", host, r)
	}
	if o := asker.fpnode("check"); o.exit != 1 || !strings.Contains(o.stdout, "unreachable: "+host.name) || !mentions(o.stderr, []string{"incomplete", host.name}) {
		t.Errorf("check exited %d:\n%s%s", o.exit, o.stdout, o.stderr)
	}

	c.restart(host)
	c.awaitMembership()
	if r := decode[checkReport](t, []byte(asker.fpnode("check", "--json").succeeds())); !r.OK || r.Agents != 1 {
		t.Errorf("with %s back: %+v", host, r)
	}
}

func TestCheckNamesABrokenTable(t *testing.T) {
	t.Parallel()
	for invariant, test := range map[string]struct {
		alter func(*directory.Tables)
		sites []string
	}{
		// One peer's tables show the first. The second takes the host's as well.
		// Neither empties loc: a peer that patrols at its start would see that, and mend it.
		"forward":               {func(t *directory.Tables) { t.Loc = addmemory.Memory{{Site: t.Loc[0].Site, Counter: t.Mob}} }, []string{"p0", "p2"}},
		"memory-points-at-host": {func(t *directory.Tables) { t.Loc = t.Loc[1:] }, []string{"p0", "p2"}},
	} {
		t.Run(invariant, func(t *testing.T) {
			c := startCluster(t, 3, "--inform", "off")
			victim, asker := c.peers[0], c.peers[1]
			victim.spawn("broken", "counter")
			victim.spawn("sound", "counter")
			walk("broken", c.peers...)
			// An ack that was still owed would mend the table.
			c.awaitEach(func(p *peer) error {
				if owed := p.tables("broken").Ack; len(owed) > 0 {
					return fmt.Errorf("%s owes the acks %v", p, owed)
				}
				return nil
			})
			victim.kill()
			victim.alterTables("broken", test.alter)
			c.restart(victim)
			c.awaitMembership()

			eventually(t, func() error {
				r := asker.check()
				if r.OK || !slices.ContainsFunc(r.Violations, func(v violation) bool {
					return v.Agent == "broken" && v.Invariant == invariant && slices.Equal(v.Sites, test.sites) && v.Detail != ""
				}) {
					return fmt.Errorf("got %+v, want %s at %v", r, invariant, test.sites)
				}
				return nil
			})
			if o := asker.fpnode("check"); o.exit != 1 || !mentions(o.stdout, []string{"broken", invariant, strings.Join(test.sites, ",")}) || strings.Contains(o.stdout, "sound") {
				t.Errorf("check exited %d:\n%s%s", o.exit, o.stdout, o.stderr)
			}
			asker.fpnode("check", "sound").succeeds()
		})
	}
}

func TestCheckNamesARegistrarThatDoesNotKnowTheWay(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	host := c.peers[0]
	host.spawn("x", "counter")
	// One peer is neither the host nor in the agent's memory, and nothing will mend its table.
	c.awaitEach(func(p *peer) error {
		if p != host && len(p.tables("x").Loc) == 0 {
			return fmt.Errorf("%s has no pointer", p)
		}
		return nil
	})
	memory := host.tables("x").Pres
	victim := c.peers[1+slices.IndexFunc(c.peers[1:], func(p *peer) bool {
		return !slices.ContainsFunc(memory, func(e entry) bool { return e.Site == p.name })
	})]
	for _, test := range []struct {
		invariant string
		pointers  int
	}{{"n-parents", 2}, {"reachable", 0}} {
		victim.kill()
		victim.alterTables("x", func(t *directory.Tables) { t.Loc = t.Loc[:test.pointers] })
		c.restart(victim)
		c.awaitMembership()
		eventually(t, func() error {
			r := host.check()
			if r.OK || !slices.ContainsFunc(r.Violations, func(v violation) bool {
				return v.Invariant == test.invariant && slices.Equal(v.Sites, []string{victim.name})
			}) {
				return fmt.Errorf("got %+v, want %s at %s", r, test.invariant, victim)
			}
			return nil
		})
	}
}
