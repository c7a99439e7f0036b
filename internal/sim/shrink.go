package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/spec"
)

// shrinkEvents bounds the search for a shorter script, to about half a minute.
const shrinkEvents = 6_000_000

// shrinker holds the shortest script so far that breaks an invariant.
type shrinker struct {
	seed      uint64
	script    []string
	invariant string
	events    int
}

// try keeps a shorter script if it fails in the same way.
func (s *shrinker) try(shorter []string) {
	if len(shorter) == len(s.script) || s.events > shrinkEvents {
		return
	}
	report, err := Run(s.seed, shorter, false)
	s.events += report.Events
	if err == nil && report.Violation != nil && report.Violation.Invariant == s.invariant {
		s.script = shorter[:report.Lines]
	}
}

// pass tries to do without each agent and each command, and then without ever
// shorter stretches of lines.
func (s *shrinker) pass() {
	var words []string
	for _, line := range s.script[1:] {
		fields := strings.Fields(line)
		words = append(words, fields[0], fields[min(2, len(fields)-1)])
	}
	slices.Sort(words)
	for _, word := range slices.Compact(words) {
		s.try(slices.DeleteFunc(slices.Clone(s.script), func(line string) bool { return slices.Contains(strings.Fields(line), word) }))
	}
	for size := len(s.script) / 2; size > 0; size /= 2 {
		for at := len(s.script) - size; at > 0; at -= size {
			if at < len(s.script) {
				s.try(slices.Concat(s.script[:at], s.script[min(at+size, len(s.script)):]))
			}
		}
	}
}

// Explain cuts a seed's failing run down to a short transcript, in the form of
// the files in testdata.
func Explain(seed uint64, level Level, failure *spec.Violation) string {
	s := shrinker{seed: seed, script: Generate(seed, level), invariant: failure.Invariant}
	report, _ := Run(seed, s.script, false)
	s.script = s.script[:report.Lines]
	for before := 0; before != len(s.script); {
		before = len(s.script)
		s.pass()
	}
	report, _ = Run(seed, s.script, true)
	return fmt.Sprintf("# seed %d\n%s\n----\n%sviolates %v\n", seed, strings.Join(s.script, "\n"), report.Log, report.Violation)
}
