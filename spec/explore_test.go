package spec_test

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/spec"
)

var long = flag.Bool("long", false, "also search the large models")

func TestRulesHoldInEveryInterleaving(t *testing.T) {
	models := []spec.Model{
		{Sites: 1, N: 3, Moves: 2, Informs: 1},
		{Sites: 2, N: 3, Moves: 5, Informs: 1, Failures: 1},
		{Sites: 3, N: 1, Moves: 4, Informs: 1},
		{Sites: 3, N: 2, Moves: 4, Failures: 1},
		{Sites: 4, N: 2, Moves: 2, Informs: 1, Failures: 1},
		{Sites: 4, N: 2, Moves: 3, Failures: 1},
		{Sites: 5, N: 3, Moves: 2, Failures: 2},
	}
	if *long {
		models = append(models,
			spec.Model{Sites: 4, N: 1, Moves: 5, Informs: 1},
			spec.Model{Sites: 3, N: 2, Moves: 5, Failures: 1},
			spec.Model{Sites: 4, N: 2, Moves: 4, Failures: 1},
			spec.Model{Sites: 5, N: 2, Moves: 3, Informs: 1, Failures: 1},
			spec.Model{Sites: 5, N: 3, Moves: 2, Informs: 1, Failures: 2},
			spec.Model{Sites: 5, N: 3, Moves: 3, Failures: 2},
		)
	}
	for _, model := range models {
		t.Run(fmt.Sprintf("%+v", model), func(t *testing.T) {
			states, found := spec.Explore(model)
			if found != nil {
				t.Fatalf("after %d states:\n%v", states, found)
			}
			t.Logf("%d states", states)
		})
	}
}

func TestNFailuresBreakReachability(t *testing.T) {
	for n := 1; n <= 3; n++ {
		_, found := spec.Explore(spec.Model{Sites: n + 2, N: n, Moves: 1, Failures: n})
		if found == nil || found.Violation.Invariant != "reachable" || strings.Count(found.String(), "stop_failure") != n {
			t.Errorf("N=%d: want %d failures that break reachable, got:\n%v", n, n, found)
		}
	}
}

func ExampleExplore() {
	_, found := spec.Explore(spec.Model{Sites: 4, N: 2, Moves: 2, Failures: 2})
	fmt.Println(found)
	// Output:
	// 1. stop_failure: site 2
	//  2. stop_failure: site 3
	// violates reachable at sites [4]: no path of live sites leads to the host
}
