package sim

import (
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/spec"
)

// Report is the outcome of a run.
type Report struct {
	Events, Frames, Messages int
	Elapsed                  time.Duration
	// Digest covers every frame and every write, with its time.
	Digest [8]byte
	// Log is what the script's users saw, if it was asked for.
	Log string
	// Violation is nil if the run passed.
	Violation *spec.Violation
}

// Run executes a script, heals every fault, and checks the outcome. An error
// means that the script is malformed.
func Run(seed uint64, script []string, logged bool) (Report, error) {
	w := newWorld(seed)
	if logged {
		w.log = &strings.Builder{}
	}
	err := w.play(script)
	report := Report{Events: w.events, Frames: w.frames, Messages: len(w.sent), Elapsed: w.now, Violation: w.violation}
	copy(report.Digest[:], w.digest.Sum(nil))
	if logged {
		report.Log = w.log.String()
	}
	return report, err
}

func (w *world) play(script []string) error {
	defer func() {
		if cause := recover(); cause != nil {
			w.failf("no-panic", "%v\n%s", cause, debug.Stack())
		}
	}()
	for _, line := range script {
		if err := w.execute(line); err != nil || w.violation != nil {
			return err
		}
	}
	if len(w.peers) > 0 {
		w.heal()
	}
	return nil
}

// shrinkRuns bounds the search for a shorter script.
const shrinkRuns = 3000

// Shrink cuts lines from a failing script for as long as it still breaks the
// same invariant.
func Shrink(seed uint64, script []string, invariant string) []string {
	runs := 0
	for size, before := len(script)/2, len(script); size > 0 && runs < shrinkRuns; {
		for at := len(script) - size; at > 0 && runs < shrinkRuns; at -= size {
			runs++
			shorter := slices.Concat(script[:at], script[min(at+size, len(script)):])
			if report, err := Run(seed, shorter, false); err == nil && report.Violation != nil && report.Violation.Invariant == invariant {
				script = shorter
			}
		}
		if size > 1 || len(script) == before {
			size /= 2
		}
		before = len(script)
	}
	return script
}

// Explain cuts a seed's failing run down to a short transcript, in the form of
// the files in testdata.
func Explain(seed uint64, failure *spec.Violation) string {
	script := Shrink(seed, Generate(seed), failure.Invariant)
	report, _ := Run(seed, script, true)
	return fmt.Sprintf("# seed %d\n%s\n----\n%sviolates %v\n", seed, strings.Join(script, "\n"), report.Log, report.Violation)
}
