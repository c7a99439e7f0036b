package vote

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// chain is the verified evidence of one journey. It only grows.
type chain struct {
	charter *Charter
	// stages has those with a verdict, and then the open one unless the journey has ended.
	stages []*stage
	// current is the digest of the state after the last verdict.
	current Digest
	// stop is the source's signature on an order to stop, or empty.
	stop []byte
}

type stage struct {
	index int
	step  itinerary.Step
	jury  []string
	// prior covers the charter and every earlier verdict.
	prior Digest
	input Digest

	// votes loses its ballots once there is a link. Marks has one for each vote.
	votes []vote
	marks []mark
	link  *link

	// phase and unsaved are for a Journey.
	phase   phase
	unsaved bool
}

func newChain(c *Charter) chain {
	ch := chain{charter: c, current: emptyDigest}
	ch.begin(c.id, c.jury)
	return ch
}

func (ch *chain) begin(prior Digest, jury []string) {
	i := len(ch.stages)
	step := ch.charter.plan.Steps[ch.charter.order[i]]
	ch.stages = append(ch.stages, &stage{index: i, step: step, jury: jury, prior: prior, input: ch.current})
}

// open is nil once the journey has ended.
func (ch *chain) open() *stage {
	if last := ch.stages[len(ch.stages)-1]; last.link == nil {
		return last
	}
	return nil
}

func (ch *chain) length() int {
	if s := ch.open(); s != nil {
		return s.index
	}
	return len(ch.stages)
}

func (s *stage) done() bool {
	return s.link != nil && s.link.verdict != lapsed && s.link.verdict != failed
}

func (s *stage) elects(name string) bool   { return slices.Contains(s.step.At, name) }
func (s *stage) judges(name string) bool   { return slices.Contains(s.jury, name) }
func (s *stage) involves(name string) bool { return s.elects(name) || s.judges(name) }

// voters are those whose votes of this kind count.
func (s *stage) voters(k kind) []string {
	if k == forward {
		return s.step.At
	}
	return s.jury
}

// quorum returns a bare majority of the votes that say what like says, or nil.
func (s *stage) quorum(votes []vote, like vote) []vote {
	like.stage = s.index
	var found []vote
	for _, v := range votes {
		if v.says(like) && !slices.ContainsFunc(found, func(o vote) bool { return o.signer == v.signer }) {
			found = append(found, v)
			if len(found) == majority(len(s.voters(like.kind))) {
				return found
			}
		}
	}
	return nil
}

// agreed is the first result that a majority of the electors has forwarded.
func (s *stage) agreed() (Digest, bool) {
	for _, v := range s.votes {
		if v.kind == forward && s.quorum(s.votes, v) != nil {
			return v.digest, true
		}
	}
	return Digest{}, false
}

// silent lists the electors of which no forward is known.
func (s *stage) silent() []string {
	return slices.DeleteFunc(slices.Clone(s.step.At), func(name string) bool {
		return slices.ContainsFunc(s.votes, func(v vote) bool { return v.kind == forward && v.signer == name })
	})
}

func (s *stage) add(v vote) {
	if m := v.mark(); !slices.Contains(s.marks, m) {
		s.votes, s.marks, s.unsaved = append(s.votes, v), append(s.marks, m), true
	}
}

// absorb adds what a message proves. It stops at the first thing that is false, which
// no honest peer would have passed on.
func (ch *chain) absorb(m Message) error {
	if m.journey != ch.charter.id {
		return fmt.Errorf("the message is %w", ErrJourney)
	}
	if len(m.stop) > 0 && len(ch.stop) == 0 {
		if err := ch.charter.verify(ch.charter.source, ch.charter.stopOrder(), m.stop); err != nil {
			return fmt.Errorf("the order to stop is %w", err)
		}
		ch.stop = m.stop
	}
	for _, l := range m.links {
		if err := ch.absorbLink(l); err != nil {
			return err
		}
	}
	for _, v := range m.votes {
		if v.stage >= len(ch.stages) {
			return v.refused(ErrStage)
		}
		if err := ch.check(ch.stages[v.stage], v); err != nil {
			return err
		}
	}
	for _, v := range m.votes {
		if s := ch.stages[v.stage]; s.hasRoom(v, m.votes) {
			s.add(v)
		}
	}
	ch.conclude()
	return nil
}

func (ch *chain) check(s *stage, v vote) error {
	held := func(o vote) bool {
		return o.says(v) && o.signer == v.signer && o.reason == v.reason && bytes.Equal(o.signature, v.signature)
	}
	switch {
	case v.journey != ch.charter.id:
		return v.refused(ErrJourney)
	case v.stage != s.index:
		return v.refused(ErrStage)
	case !slices.Contains(s.voters(v.kind), v.signer):
		return v.refused(ErrOutsider)
	case !v.sound():
		return v.refused(fmt.Errorf("a %w", ErrMalformed))
	case slices.ContainsFunc(s.votes, held), s.link != nil && slices.ContainsFunc(s.link.votes, held):
		return nil
	}
	if err := ch.charter.verify(v.signer, v.signed(s.prior), v.signature); err != nil {
		return v.refused(err)
	}
	return nil
}

// hasRoom bounds what one signer can make a peer keep. Company is verified.
func (s *stage) hasRoom(v vote, company []vote) bool {
	kept := 0
	for _, o := range s.votes {
		if o.signer == v.signer && o.kind == v.kind && o.round == v.round {
			kept++
		}
	}
	if v.kind != forward {
		return kept == 0 && s.link == nil
	}
	return kept < 2 || kept == 2 && s.link == nil && s.quorum(slices.Concat(s.votes, company), v) != nil
}

func (ch *chain) absorbLink(l link) error {
	if l.stage >= len(ch.stages) {
		return fmt.Errorf("the link for stage %d is %w: the chain has %d", l.stage, ErrStage, ch.length())
	}
	s := ch.stages[l.stage]
	if s.link != nil && s.link.verdict == l.verdict {
		return ch.absorbForwards(s, l.votes)
	}
	for _, v := range l.votes {
		if err := ch.check(s, v); err != nil {
			return err
		}
	}
	proven := s.prove(l.votes, l.verdict)
	switch {
	case proven == nil:
		return fmt.Errorf("the link for stage %d is %w", l.stage, ErrNoMajority)
	case s.link != nil:
		return fmt.Errorf("%w for step %q", ErrForked, s.step.ID)
	}
	ch.extend(proven)
	return nil
}

// absorbForwards is for another proof of a known verdict, whose majority may differ.
func (ch *chain) absorbForwards(s *stage, votes []vote) error {
	for _, v := range votes {
		if v.kind != forward {
			continue
		}
		if err := ch.check(s, v); err != nil {
			return err
		}
		if s.hasRoom(v, nil) {
			s.add(v)
		}
	}
	return nil
}

// prove makes a link of verified votes, if they suffice.
func (s *stage) prove(votes []vote, verdict Digest) *link {
	forwards := s.quorum(votes, vote{kind: forward, digest: verdict})
	if forwards == nil && verdict != lapsed {
		return nil
	}
	for _, v := range votes {
		if v.kind == yes && v.digest == verdict {
			if ballots := s.quorum(votes, v); ballots != nil {
				return &link{s.index, verdict, append(forwards, ballots...)}
			}
		}
	}
	return nil
}

// conclude closes the open stage if its votes prove a verdict.
func (ch *chain) conclude() {
	s := ch.open()
	if s == nil {
		return
	}
	for _, v := range s.votes {
		if v.kind == yes {
			if l := s.prove(s.votes, v.digest); l != nil {
				ch.extend(l)
				return
			}
		}
	}
}

// extend closes the open stage. An electorate that has had a majority judges the next.
func (ch *chain) extend(l *link) {
	s := ch.stages[l.stage]
	votes := slices.Concat(s.votes, l.votes)
	s.link, s.votes, s.marks, s.unsaved = l, nil, nil, true
	for _, v := range votes {
		if v.kind == forward {
			s.add(v)
		}
	}
	if s.done() {
		ch.current = l.verdict
	}
	jury := s.step.At
	if l.verdict == lapsed {
		jury = s.jury
	}
	if (s.done() || s.step.Optional) && len(ch.stages) < len(ch.charter.order) {
		ch.begin(hash("link", s.prior[:], l.verdict[:]), jury)
	}
}

// beyond returns the evidence that a summary lacks: the links, and the votes that pass
// the filter.
func (ch *chain) beyond(theirs summary, filter func(*stage, kind) bool) Message {
	m := Message{journey: ch.charter.id}
	if !theirs.stopped {
		m.stop = ch.stop
	}
	has := make(map[mark]bool, len(theirs.marks))
	for _, known := range theirs.marks {
		has[known] = true
	}
	for _, s := range ch.stages {
		var linked []vote
		if s.link != nil && s.index >= theirs.links {
			m.links, linked = append(m.links, *s.link), s.link.votes
		}
		for i, v := range s.votes {
			switch {
			case has[s.marks[i]], !filter(s, v.kind), v.kind != forward && s.index < theirs.links:
			case slices.ContainsFunc(linked, func(o vote) bool { return o.signer == v.signer && o.says(v) }):
			default:
				m.votes = append(m.votes, v)
			}
		}
	}
	return m
}
