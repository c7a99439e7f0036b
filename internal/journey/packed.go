package journey

import (
	"bytes"
	"encoding/json"

	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// A launch and a backup carry the progress packed: with every stage in it, and with no
// index or links. Agents that were stored in format 1 have it so, too.

// pack reads every stage.
func (j *journey) pack() progress {
	p := j.progress
	p.index = index{}
	for i := 0; i < j.Length && !j.damaged; i++ {
		p.Stages = append(p.Stages, j.packedStage(i))
	}
	return p
}

func (j *journey) packedStage(i int) stage {
	s := *j.stage(i)
	s.links = links{}
	return s
}

// unpack puts the stages into pages, and works out the index and the links. It reports
// whether the progress fits the plan, since a backup can come from any agent.
func (j *journey) unpack() bool {
	var plan itinerary.Plan
	var written struct{ Steps []json.RawMessage }
	text, stages := j.env.Briefcase.Get(planFolder), j.Stages
	if json.Unmarshal(text, &plan) != nil || json.Unmarshal(text, &written) != nil || len(stages) != len(plan.Steps) || len(stages) != len(written.Steps) {
		return false
	}
	j.Stages, j.index = nil, index{Length: len(stages), Protect: plan.Protect, Home: plan.Home, BackupEvery: plan.BackupEvery, PartialBackups: plan.PartialBackups}
	byID := make(map[string]*stage, len(stages))
	for i := range stages {
		stages[i].links, byID[stages[i].ID] = links{}, &stages[i]
	}
	end := 0
	for i := range stages {
		s, step := &stages[i], &plan.Steps[i]
		gap := bytes.Index(text[end:], written.Steps[i])
		if gap < 0 || !s.fits(step) {
			return false
		}
		from := end + gap
		end = from + len(written.Steps[i])
		if i%pageStages == 0 {
			j.pages[i/pageStages] = stages[i:min(i+pageStages, len(stages))]
		}
		if s.State != itinerary.Pending {
			j.Settled++
			continue
		}
		s.Span = [2]int{from, end}
		for _, id := range step.After {
			switch earlier := byID[id]; {
			case earlier == nil:
				return false
			case earlier.State == itinerary.Pending:
				s.Waits, earlier.Waiters = s.Waits+1, append(earlier.Waiters, i)
			}
		}
		if s.Waits == 0 {
			j.Ready.add(i)
		}
		if s.started() {
			j.Started.add(i)
		}
	}
	return j.Heading == none || j.Ready.has(j.Heading)
}
