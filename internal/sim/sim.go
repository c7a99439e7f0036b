package sim

import (
	"runtime/debug"
	"strings"

	"github.com/fpnode/fpnode/spec"
)

// Report is the outcome of a run.
type Report struct {
	Events, Frames, Messages int
	// Lines is how much of the script was executed.
	Lines int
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
	err := w.play(script, true)
	report := Report{Lines: w.lines, Events: w.events, Frames: w.frames, Messages: len(w.sent), Violation: w.violation}
	copy(report.Digest[:], w.digest.Sum(nil))
	if logged {
		report.Log = w.log.String()
	}
	return report, err
}

// RunSeed runs the script that belongs to a seed.
func RunSeed(seed uint64, level Level) Report {
	report, err := Run(seed, Generate(seed, level), false)
	if err != nil {
		report.Violation = &spec.Violation{Invariant: "script", Detail: err.Error()}
	}
	return report
}

func (w *world) play(script []string, heal bool) error {
	defer func() {
		if cause := recover(); cause != nil {
			w.failf("no-panic", "%v\n%s", cause, debug.Stack())
		}
	}()
	for _, line := range script {
		w.lines++
		if err := w.execute(line); err != nil || w.violation != nil {
			return err
		}
	}
	if heal && len(w.peers) > 0 {
		w.heal()
	}
	return nil
}
