package spec

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
)

// Model bounds an exhaustive search.
type Model struct {
	// Sites is at most 15.
	Sites, N int
	// Moves, Informs and Failures are the most that one run may have.
	Moves, Informs, Failures int
}

// Counterexample is a run that breaks an invariant. No run with fewer rules,
// failures aside, breaks any.
type Counterexample struct {
	Violation *Violation
	Steps     []string
}

func (c *Counterexample) String() string {
	var b strings.Builder
	for i, step := range c.Steps {
		fmt.Fprintf(&b, "%2d. %s\n", i+1, step)
	}
	return b.String() + "violates " + c.Violation.Error()
}

// Explore checks the invariants in every state that the rules of package
// directory can reach within the model, breadth first. It returns the number of
// states, and a counterexample or nil.
func Explore(m Model) (int, *Counterexample) {
	type step struct {
		parent int
		rule   rule
	}
	type numbered struct {
		*state
		number int
	}
	start := m.initial()
	seen := map[string]struct{}{string(start.appendKey(nil)): {}}
	steps := []step{{}}
	var key []byte
	for frontier := []numbered{{start, 0}}; len(frontier) > 0; {
		var deeper []numbered
		for _, s := range frontier {
			if found := m.check(s.state); found != nil {
				for at := s.number; at != 0; at = steps[at].parent {
					found.Steps = slices.Insert(found.Steps, 0, steps[at].rule.String())
				}
				return len(steps), found
			}
			m.successors(s.state, func(r rule, next *state) {
				key = next.appendKey(key[:0])
				if _, known := seen[string(key)]; !known {
					seen[string(key)] = struct{}{}
					deeper = append(deeper, numbered{next, len(steps)})
					steps = append(steps, step{s.number, r})
				}
			})
		}
		frontier = deeper
	}
	return len(steps), nil
}

// check tries a state with each set of failed sites. A site that stopped earlier
// is one that has merely done nothing since, so failing sites only at the end of
// each run reaches every state that stop_failure and msg_failure could.
func (m Model) check(s *state) *Counterexample {
	snapshot := m.snapshot(s)
	if v := Check(snapshot); v != nil {
		return &Counterexample{Violation: v}
	}
	for failed := uint(1); failed < 1<<m.Sites; failed++ {
		if bits.OnesCount(failed) > m.Failures {
			continue
		}
		for i := range snapshot.Sites {
			snapshot.Sites[i].Failed = failed>>i&1 == 1
		}
		// Failures bear only on what holds at rest, which needs a live host.
		if snapshot.restingHost() == nil {
			continue
		}
		if v := Check(snapshot); v != nil {
			found := &Counterexample{Violation: v}
			for _, site := range snapshot.Sites {
				if site.Failed {
					found.Steps = append(found.Steps, fmt.Sprintf("stop_failure: site %d", site.ID))
				}
			}
			return found
		}
	}
	return nil
}
