package target

import (
	"testing"

	"github.com/fpnode/fpnode/bench/internal/results"
)

func measured(name string, runs ...results.Sample) results.Case {
	return results.Case{Label: results.Label{Name: name}, Runs: runs}
}

func TestVerdicts(t *testing.T) {
	rate := func(value float64) results.Sample { return results.Sample{results.Rate: value} }
	crowd := func(agents float64) []results.Case {
		return []results.Case{measured("disk", results.Sample{results.Agents: agents, results.Resident: 100})}
	}
	for _, test := range []struct {
		name, scenario string
		cases          []results.Case
		value          float64
		met            bool
	}{
		{"the median against the faster rival", "throughput", []results.Case{
			measured("fpnode-memory", rate(900), rate(120), rate(110)), measured("nats", rate(50)), measured("protoactor", rate(100)),
		}, 1.2, false},
		{"too few moves", "moving", []results.Case{
			measured("disk-at-rest", rate(100)), measured("disk-moving", results.Sample{results.Rate: 90, results.MoveRate: 5}),
		}, 0.9, false},
		{"too few agents", "idle", crowd(50_000), 100, false},
		{"the whole million", "million", crowd(1_000_000), 100, true},
	} {
		got := Judge(results.File{test.scenario: {Cases: test.cases}})
		if len(got) != 1 || got[0].Value != test.value || got[0].Met != test.met {
			t.Errorf("%s: got %+v", test.name, got)
		}
	}
}

func TestNoVerdictWithoutEveryRival(t *testing.T) {
	run := results.Sample{results.Rate: 1}
	if got := Judge(results.File{"throughput": {Cases: []results.Case{measured("fpnode-memory", run), measured("nats", run)}}}); len(got) > 0 {
		t.Errorf("got %+v", got)
	}
}
