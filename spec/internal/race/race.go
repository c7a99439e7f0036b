// Package race searches every interleaving of a takeover with steps, moves and crashes.
package race

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/audit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/spec"
)

// Race bounds an exhaustive search of package protect. It starts with a quorum at
// rest: site 1 is the host, 2 and 3 are witnesses, and 4 has nothing.
//
// Any member may suspect its host at any time, rightly or not. A message, once
// sent, may be received at any time, any number of times, or never.
type Race struct {
	// To is where a move leads.
	To addmemory.Site
	// These are the most that one run may have. A crash loses any number of the
	// latest saves.
	Appends, Moves, Campaigns, Crashes uint8
	// Onward lets appends, moves, campaigns and crashes happen after the first stay too.
	Onward bool
	// Timeouts is how often each site may repeat and relay its copies.
	Timeouts uint8
	// Doubts lets a member forget what the others have reported, and poll them.
	Doubts bool
	// Pointers lets the directory tell of each stay that is established.
	Pointers bool
	// Batched lets a member take any number of inputs before it advances.
	Batched bool
	// Lagging has a member hear of its own syncs as unreliably as of any other's.
	Lagging bool
	// Updates gives the members a protect.Feed, so that steps travel as updates.
	Updates bool
}

// Coverage is what a search has met.
type Coverage struct {
	// States counts those of the search, and MemberStates those of single sites.
	States, MemberStates int
	// MoveWins is set if a host had its move decided although a member had promised a
	// ballot, and TakeoverWins if a takeover was decided although a member had the move.
	MoveWins, TakeoverWins bool
	// These are set if a candidate had another member's closing decided.
	BallotCompletesMove, BallotCompletesTakeover bool
	// SuccessorCommits is set if a step became stable in a later stay than the first.
	SuccessorCommits bool
	// These are set if a witness voted for an update, and if one refused one.
	UpdateTaken, UpdateRefused bool
}

// career is what one site has stored and done so far.
type career struct {
	phase  id
	phases set
	taken  [receive]uint8
}

// moment stands for all the runs in which the sites have had the same careers.
type moment struct {
	careers [raceSites]career
	nodes   [raceSites]set
	effects
	last *link
}

// link is the last turn of one of those runs.
type link struct {
	previous *link
	site     addmemory.Site
	from     id
	turn     *turn
}

type search struct {
	automaton
	Coverage
	// These have passed their checks.
	soundPhases map[[raceSites]id]bool
	soundFacts  map[set]bool
}

// Explore checks every interleaving of members of package protect within the
// bounds: audit.CheckGroup on their disks, and the facts of history against each other.
//
// Most interleavings differ only in which statuses a member has heard. So the search
// branches only on turns, and pools the runs in which each site has taken the same
// ones: a site may be in any state, and get any message, that one of those runs
// allows. That can add behaviour but lose none, so a search that passes covers every
// run. A counterexample is a shortest list of turns.
func Explore(r Race) (Coverage, *spec.Counterexample) {
	s := &search{
		automaton:   automaton{race: &r, sets: newSets(), closures: map[situation]*closure{}},
		soundPhases: map[[raceSites]id]bool{}, soundFacts: map[set]bool{},
	}
	var start moment
	for i := range start.nodes {
		e := s.record(newMachine(&r, addmemory.Site(i+1)), nil, input{})
		start.nodes[i], start.careers[i].phase = s.sets.of(e.to), s.nodes.values[e.to].phase
		s.merge(&start.effects, &e.effects)
	}
	for layer := []moment{start}; len(layer) > 0; {
		var deeper []moment
		places := map[[raceSites]career]int{}
		for i := range layer {
			now := &layer[i]
			closures := s.saturate(now)
			s.States, s.MemberStates = s.States+1, len(s.nodes.values)
			if v := s.check(now); v != nil {
				return s.Coverage, &spec.Counterexample{Violation: v, Steps: s.steps(now.last)}
			}
			for site, c := range closures {
				for j := range c.turns {
					next := s.after(now, site, &c.turns[j])
					if at, found := places[next.careers]; found {
						s.pool(&deeper[at], &next)
						continue
					}
					next.last = &link{now.last, addmemory.Site(site + 1), now.careers[site].phase, &c.turns[j]}
					places[next.careers], deeper = len(deeper), append(deeper, next)
				}
			}
		}
		layer = deeper
	}
	for _, p := range s.packets.values {
		if p.answer != nil && p.from != p.to {
			s.UpdateTaken, s.UpdateRefused = s.UpdateTaken || p.answer.votes, s.UpdateRefused || !p.answer.votes
		}
	}
	return s.Coverage, nil
}

// saturate lets all happen that needs no turn.
func (s *search) saturate(m *moment) (closures [raceSites]*closure) {
	r, spent := s.race, uint8(0)
	for action, left := range [receive]uint8{appendStep: r.Appends, move: r.Moves, campaign: r.Campaigns, stall: r.Crashes} {
		for _, c := range m.careers {
			left -= c.taken[action]
		}
		spent |= bit(left == 0) << action
	}
	for before := (effects{}); before != m.effects; {
		before = m.effects
		for i := range closures {
			closures[i] = s.close(situation{m.nodes[i], m.effects[i], spent})
			m.nodes[i] = closures[i].nodes
			s.merge(&m.effects, &closures[i].effects)
		}
	}
	return closures
}

func (s *search) after(m *moment, site int, t *turn) moment {
	if before := &s.phases.values[m.careers[site].phase].written; t.decided && before.Next != nil {
		s.cover(m, before)
	}
	next := *m
	c := &next.careers[site]
	c.phase, c.phases, next.nodes[site] = t.phase, s.sets.union(c.phases, s.sets.of(t.phase)), t.nodes
	if t.input.action < receive {
		c.taken[t.input.action]++
	}
	s.merge(&next.effects, &t.effects)
	return next
}

func (s *search) pool(into, m *moment) {
	for i := range into.nodes {
		into.nodes[i] = s.sets.union(into.nodes[i], m.nodes[i])
	}
	s.merge(&into.effects, &m.effects)
}

func (s *search) check(m *moment) *spec.Violation {
	var phases [raceSites]id
	for i, c := range m.careers {
		phases[i] = c.phase
	}
	if !s.soundPhases[phases] {
		var replicas []audit.Replica
		for i, p := range phases {
			if state := s.phases.values[p].synced; state.Stay.Host != 0 {
				replicas = append(replicas, audit.Replica{Site: addmemory.Site(i + 1), State: state})
			}
		}
		if v := audit.CheckGroup(replicas); v != nil {
			return v
		}
		s.soundPhases[phases] = true
	}
	if facts := m.effects[history]; !s.soundFacts[facts] {
		for _, i := range s.sets.members(facts) {
			f := &s.facts.values[i]
			s.SuccessorCommits = s.SuccessorCommits || f.committed && f.stay.Parent.Birth != 0 && f.version != f.stay.Base
			for _, j := range s.sets.members(facts) {
				if v := f.contradicts(&s.facts.values[j]); v != nil {
					v.Sites = []addmemory.Site{f.stay.Host, s.facts.values[j].stay.Host}
					return v
				}
			}
		}
		s.soundFacts[facts] = true
	}
	return nil
}

// cover notes how a stay was closed.
func (s *search) cover(m *moment, closed *protect.State) {
	moving := func(state *protect.State) bool {
		return state.Next != nil && state.Next.Counter.Epoch == state.Stay.Counter.Epoch
	}
	byHost := closed.Accepted == protect.Ballot{}
	s.BallotCompletesMove = s.BallotCompletesMove || !byHost && moving(closed)
	s.BallotCompletesTakeover = s.BallotCompletesTakeover || !moving(closed) && closed.Next.Host != closed.Accepted.Site
	for _, c := range m.careers {
		if other := &s.phases.values[c.phase].synced; other.Stay.Counter == closed.Stay.Counter {
			s.MoveWins = s.MoveWins || byHost && other.Promised != protect.Ballot{}
			s.TakeoverWins = s.TakeoverWins || !moving(closed) && moving(other)
		}
	}
}

func (s *search) steps(l *link) (steps []string) {
	for ; l != nil; l = l.previous {
		steps = append(steps, narrate(l.site, l.turn.input, &s.phases.values[l.from], &s.phases.values[l.turn.phase], s.packets.values))
	}
	slices.Reverse(steps)
	return steps
}
