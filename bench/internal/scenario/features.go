package scenario

import (
	"fmt"

	"github.com/fpnode/fpnode/bench/internal/feature"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
)

func features(s Scale) Scenario {
	scenario := Scenario{Sections: []Section{Growth}, once: true, Description: results.Description{
		Name: "features", Title: "The other features, at two sizes",
		Columns: []results.Metric{results.PerSecond, results.Took, results.CPU, results.Syncs, results.Frames},
		About: fmt.Sprintf("A case is named by its feature, its interface and its size. There are three peers, and the agents are `disk` ones. "+
			"Up to %d callers share the first peer's process; on the command line each call starts a process of its own. "+
			"Delays and timers are of %v, which the time includes. The sizes count:\n", feature.Callers, feature.Delay),
	}}
	for i, f := range feature.All {
		scenario.About += fmt.Sprintf("\n- **%s**: %s", f.Name, f.Counts)
		uses := []system.Use{{Through: system.Go, Size: f.Size}, {Through: system.HTTP, Size: f.Size}, {Through: system.CommandLine, Size: f.CommandSize}}
		if f.CommandSize == 0 {
			uses = uses[:1]
		}
		for _, use := range uses {
			for _, percent := range s.featurePercents {
				sized := system.Use{Feature: i, Through: use.Through, Size: max(2, use.Size*percent/100)}
				name := fmt.Sprintf("%s-%s-%d", f.Name, use.Through, sized.Size)
				scenario.Cases = append(scenario.Cases, Case{Label: results.Label{Name: name}, run: using(sized)})
			}
		}
	}
	return scenario
}

func using(use system.Use) trial {
	return func(g *party.Group) (results.Sample, error) {
		cluster, work, check, err := use.Prepare(g)
		if err != nil {
			return nil, err
		}
		result, sample, err := observe(g, cluster, work)
		if err != nil {
			return nil, err
		}
		sample[results.PerSecond], sample[results.Took] = result.PerSecond(), result.Elapsed.Seconds()
		return sample, check()
	}
}
