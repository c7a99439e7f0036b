package sim

import (
	"flag"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed to run")
	seeds     = flag.Uint64("seeds", 200, "how many seeds to run")
)

func TestSeeds(t *testing.T) {
	events := 0
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		report, err := Run(seed, Generate(seed), false)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if report.Violation != nil {
			t.Fatalf("seed %d:\n%s", seed, Explain(seed, report.Violation))
		}
		events += report.Events
	}
	t.Logf("%d events", events)
}
