package sim

import (
	"os"
	"strings"
	"testing"
)

func TestAnInconsistentCutIsNoticed(t *testing.T) {
	text, err := os.ReadFile("testdata/cut_whose_hold_ran_out.txt")
	if err != nil {
		t.Fatal(err)
	}
	script, _, _ := strings.Cut(string(text), "----")
	report, err := Run(1, strings.Split(strings.Replace(script, "disaster", "disaster trust=true", 1), "\n"), false)
	if err != nil || report.Violation == nil || report.Violation.Invariant != "one-agent" {
		t.Errorf("restoring snapshots of two moments gave %v, %v", report.Violation, err)
	}
}

func TestSeedsRestoreFromCuts(t *testing.T) {
	for seed := range uint64(100) {
		if script := Generate(seed, Level{}); strings.Contains(strings.Join(script, "\n"), "disaster") {
			if report, _ := Run(seed, script, true); strings.Contains(report.Log, "the cluster is restored") {
				return
			}
		}
	}
	t.Error("no seed restores a cluster")
}
