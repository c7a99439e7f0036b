package sim

import (
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/router"
)

var (
	firstSeed  = flag.Uint64("seed", 1, "the first seed to run")
	seeds      = flag.Uint64("seeds", 200, "how many seeds to run")
	rewrite    = flag.Bool("rewrite", false, "regenerate the transcripts' output")
	protection = flag.String("protect", "", "the level of the protected agents; by default each seed picks")
	replicas   = flag.Int("replicas", 0, "their replicas")
	pinned     = flag.Bool("pinned", false, "pin their witnesses")
	inform     = flag.String("inform", "", "the inform mode; by default each seed picks")
)

func level() Level {
	return Level{Protect: agentrt.Protection(*protection), Replicas: *replicas, Pinned: *pinned, Inform: registry.InformMode(*inform)}
}

func TestSeeds(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		if report := RunSeed(seed, level()); report.Violation != nil {
			t.Fatalf("seed %d violates %v\nfor a short transcript: go run ./cmd/fpnode sim --seed %[1]d --runs 1", seed, report.Violation)
		}
	}
}

func TestOneSeedGivesOneRun(t *testing.T) {
	digests := map[[8]byte]bool{}
	for seed := range uint64(10) {
		first, _ := Run(seed, Generate(seed, level()), true)
		second, _ := Run(seed, Generate(seed, level()), true)
		if first.Digest != second.Digest || first.Log != second.Log {
			t.Errorf("seed %d ran in two ways: digests %x and %x", seed, first.Digest, second.Digest)
		}
		digests[first.Digest] = true
	}
	if len(digests) != 10 {
		t.Errorf("10 seeds gave only %d digests", len(digests))
	}
}

// Each transcript is a script, "----", and what its users must see. It runs
// under its "# seed", or 1, and must pass every check under some others too.
func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			script, want, _ := strings.Cut(strings.ReplaceAll(string(text), "\r\n", "\n"), "----\n")
			seed := uint64(1)
			if _, rest, found := strings.Cut(script, "# seed "); found {
				seed, _ = strconv.ParseUint(strings.Fields(rest)[0], 10, 64)
			}
			for other := range uint64(5) {
				report, err := Run(seed+other, strings.Split(script, "\n"), true)
				switch {
				case err != nil:
					t.Fatal(err)
				case report.Violation != nil:
					t.Fatalf("seed %d:\n%sviolates %v", seed+other, report.Log, report.Violation)
				case other > 0:
				case *rewrite:
					if err := os.WriteFile(path, []byte(script+"----\n"+report.Log), 0o600); err != nil {
						t.Fatal(err)
					}
				case report.Log != want:
					t.Fatalf("got:\n%swant:\n%s", report.Log, want)
				}
			}
		})
	}
}

func TestMalformedScriptsAreRefused(t *testing.T) {
	for _, script := range []string{"send a x m1", "cluster\ncluster", "cluster\nfly a", "cluster\nwait soon", "cluster\nmove a x", "cluster size=3", "cluster n=0"} {
		if _, err := Run(1, strings.Split(script, "\n"), false); err == nil {
			t.Errorf("%q was accepted", script)
		}
	}
}

func TestInformsShortenRoutes(t *testing.T) {
	costs := map[registry.InformMode][]Cost{}
	for _, inform := range []registry.InformMode{registry.InformOff, registry.InformLazy, registry.InformEager} {
		var err error
		if costs[inform], err = Measure(1, 40, 3, inform); err != nil {
			t.Fatal(err)
		}
	}
	for i, off := range costs[registry.InformOff] {
		lazy, eager := costs[registry.InformLazy][i], costs[registry.InformEager][i]
		if off.Route == router.Flood {
			if off.Batches < 2*costs[registry.InformOff][0].Batches {
				t.Errorf("a flood took only %.1f frames", off.Batches)
			}
		} else if off.RepeatHops < 2 || lazy.RepeatHops > 1 || eager.Hops > 1 {
			t.Errorf("off %+v\nlazy %+v\neager %+v", off, lazy, eager)
		}
	}
}

func BenchmarkEvents(b *testing.B) {
	events := 0
	for seed := uint64(0); b.Loop(); seed++ {
		report, _ := Run(seed, Generate(seed, level()), false)
		events += report.Events
	}
	b.ReportMetric(float64(events)/b.Elapsed().Seconds(), "events/s")
}
