package scenario

import (
	"strings"
	"testing"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/bench/internal/target"
)

// lossy is a rig whose receiver misses one message of its second run.
type lossy struct{ sent uint64 }

func (l *lossy) Drive(load.Plan) (load.Result, error) {
	l.sent += 10
	return load.Result{Count: 10, Elapsed: 1}, nil
}
func (l *lossy) Handled() (uint64, error)       { return min(l.sent, 19), nil }
func (l *lossy) Counts() (system.Counts, error) { return system.Counts{}, nil }

func TestALostMessageFailsTheRun(t *testing.T) {
	rig := &lossy{}
	_, err := send(&party.Group{}, rig, load.Plan{}, rig.Drive)
	if err == nil || !strings.Contains(err.Error(), "20 messages were sent, but 19 handled") {
		t.Errorf("got %v", err)
	}
}

func TestAQuickRunCoversEveryTarget(t *testing.T) {
	selected, err := Select(Catalogue(Quick()), nil, true)
	if err != nil {
		t.Fatal(err)
	}
	file := results.File{}
	for _, s := range selected {
		sample, measured := results.Sample{}, results.Scenario{}
		for _, metric := range s.Columns {
			sample[metric] = 1
		}
		for _, c := range s.Cases {
			measured.Cases = append(measured.Cases, results.Case{Label: c.Label, Runs: []results.Sample{sample}})
		}
		file[s.Name] = measured
	}
	if missing := target.Missing(target.Judge(file)); len(missing) > 0 {
		t.Errorf("no entry for the targets %v", missing)
	}
}

func TestSelect(t *testing.T) {
	all := Catalogue(Full())
	got, err := Select(all, []string{"long", "throughput/nats"}, false)
	if err != nil || len(got) != 4 || len(got[0].Cases) != 1 || got[0].Cases[0].Name != "nats" {
		t.Errorf("got %d scenarios and %v", len(got), err)
	}
	if got, _ = Select(all, []string{"targets"}, false); len(got[0].Cases) >= len(all[0].Cases) {
		t.Error("the targets have cases that none of them needs")
	}
	if _, err := Select(all, []string{"rivals", "throughput/kafka"}, false); err == nil {
		t.Error("an unknown name was accepted")
	}
}
