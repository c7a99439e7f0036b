package scenario

import (
	"fmt"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
)

func idle(s Scale) Scenario {
	scenario := crowds("idle", fmt.Sprintf("As many idle agents as %v can spawn", s.idleLimit), Growth, s.rest)
	scenario.Cases = []Case{{results.Label{Name: "disk"}, true, crowd(system.Growth{Agents: s.idleAgents, Limit: s.idleLimit}, s.rest)}}
	return scenario
}

func million(s Scale) Scenario {
	scenario := crowds("million", results.Whole(s.idleAgents)+" idle agents", Long, s.rest)
	scenario.Cases = []Case{{Label: results.Label{Name: "disk"}, run: crowd(system.Growth{Agents: s.idleAgents}, s.rest)}}
	return scenario
}

func agentCount(s Scale) Scenario {
	scenario := crowds("agent-count", "Idle agents by their number", Growth, s.rest)
	for _, agents := range s.crowds {
		scenario.Cases = append(scenario.Cases, Case{Label: results.Label{Name: strconv.Itoa(agents)}, run: crowd(system.Growth{Agents: agents}, s.rest)})
	}
	return scenario
}

func crowds(name, title string, section Section, rest time.Duration) Scenario {
	return Scenario{Sections: []Section{section}, once: true, slow: true, Description: results.Description{
		Name: name, Title: title,
		Columns: []results.Metric{results.Resident, results.Agents, results.Peak, results.Disk, results.SpawnRate, results.P50, results.P99},
		About: fmt.Sprintf("A lone peer spawns `disk` agents, and each keeps one message of %d bytes; the rate includes that message. %s",
			payload, aboutRest(rest)),
	}}
}

func aboutRest(rest time.Duration) string {
	return fmt.Sprintf("After %v of rest, the kernel gives the resident set of the whole process. "+
		"The percentiles are of local calls to agents picked at random after that.", rest)
}

func crowd(growth system.Growth, rest time.Duration) trial {
	growth.Bytes = payload
	return func(g *party.Group) (results.Sample, error) {
		crowd, err := system.StartCrowd(g)
		if err != nil {
			return nil, err
		}
		var grown load.Result
		_, err = g.Measure(func() (err error) {
			grown, err = crowd.Grow(growth)
			return err
		})
		if err != nil {
			return nil, err
		}
		if err := g.Rest(rest); err != nil {
			return nil, err
		}
		memory, err := crowd.Host.Memory()
		if err != nil {
			return nil, err
		}
		disk, err := crowd.Host.DiskBytes()
		if err != nil {
			return nil, err
		}
		woken, err := crowd.Wake(int(grown.Count))
		return results.Sample{
			results.Agents: float64(grown.Count), results.SpawnRate: grown.PerSecond(),
			results.Resident: float64(memory.Resident) / mib, results.Peak: float64(memory.Peak) / mib, results.Disk: float64(disk) / mib,
			results.P50: in(time.Microsecond, woken.P50), results.P99: in(time.Microsecond, woken.P99),
		}, err
	}
}
