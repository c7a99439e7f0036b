package race

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/spec"
)

// fact is a state that some site once had, synced or not. Facts are never forgotten,
// so they catch what the disks of one instant cannot show.
type fact struct {
	stay    protect.Stay
	version protect.Version
	// steps is the keys of the parts: the versions that led to this one.
	steps []string
	// committed is set if a receipt may have left for it.
	committed bool
}

// facts is what a site's last input has added to history.
func (m *machine) facts() (facts []fact) {
	add := func(s *protect.State, steps []string, stable bool) {
		facts = append(facts, fact{s.Stay, s.Version, steps, stable || s.Version == s.Stay.Base})
	}
	for i := range m.saved {
		add(&m.saved[i].state, slices.Sorted(maps.Keys(m.saved[i].parts)), false)
	}
	if m.member.Stay.Host != 0 {
		var steps []string
		for _, part := range m.member.Parts() {
			steps = append(steps, part.Key)
		}
		add(m.member.State, steps, m.member.Stable())
	}
	return facts
}

// contradicts checks an ordered pair of facts:
//
//   - one-decision: a stay is always the same, and only one follows it.
//   - no-receipt-lost: every later stay has the steps that were committed.
//   - one-state: a version has the same parts everywhere.
func (f *fact) contradicts(g *fact) *spec.Violation {
	early, late := &f.stay, &g.stay
	switch {
	case early.Counter == late.Counter && !reflect.DeepEqual(early, late):
		return &spec.Violation{Invariant: "one-decision", Detail: fmt.Sprintf("stay %v has had two different groups or beginnings", early.Counter)}
	case early.Counter != late.Counter && early.Parent == late.Parent:
		return &spec.Violation{Invariant: "one-decision", Detail: fmt.Sprintf("stays %v and %v have both followed %v", early.Counter, late.Counter, early.Parent)}
	case f.version == g.version && !slices.Equal(f.steps, g.steps):
		return &spec.Violation{Invariant: "one-state", Detail: fmt.Sprintf("%s has had the parts %v and %v", describeVersion(f.version), f.steps, g.steps)}
	case f.committed && late.Counter.After(early.Counter) && slices.ContainsFunc(f.steps, func(step string) bool { return !slices.Contains(g.steps, step) }):
		return &spec.Violation{Invariant: "no-receipt-lost", Detail: fmt.Sprintf("stay %v committed %v, but stay %v has %v", early.Counter, f.steps, late.Counter, g.steps)}
	}
	return nil
}
