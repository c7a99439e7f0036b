package journey

import (
	"encoding/json"
	"errors"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// The plan is written once, and a step decodes only its own part of that.
const (
	planFolder     = "\x00plan"
	progressFolder = "\x00progress"
)

// none is the Heading of an agent that is on its way to no step.
const none = -1

// progress is stored as JSON.
type progress struct {
	// ID tells this journey from others of the same name.
	ID         string          `json:"id"`
	State      itinerary.State `json:"state"`
	Reason     string          `json:"reason,omitempty"`
	Relaunches int             `json:"relaunches,omitempty"`
	// Stages, in the plan's order, is set only while it is packed, and index only otherwise.
	Stages []stage `json:"stages,omitempty"`
	index
	// Heading is the step that is being tried.
	Heading     int `json:"heading"`
	ResultBytes int `json:"result_bytes,omitempty"`
	// Last is the peer of the last step that was done, or of the launch.
	Last string `json:"last,omitempty"`
	// Roaming is set once the agent has moved itself after the end. From then on, a
	// move that is refused is its own.
	Roaming bool `json:"roaming,omitempty"`
}

// index is what every step needs to know of the plan and the stages.
type index struct {
	Protect     agentrt.Protection `json:"protect,omitzero"`
	Home        string             `json:"home,omitempty"`
	BackupEvery int                `json:"backup_every,omitempty"`
	// Length counts the steps, and Settled those that are no longer pending.
	Length  int `json:"length,omitempty"`
	Settled int `json:"settled,omitempty"`
	// Ready has the pending steps that wait for no other, and Started those with a deadline.
	Ready   stepSet `json:"ready,omitempty"`
	Started stepSet `json:"started,omitempty"`
	// PartialBackups is the plan's, and Base is nil unless the next backup may be one.
	PartialBackups bool  `json:"partial_backups,omitempty"`
	Base           *base `json:"base,omitempty"`
}

// Launched reports whether an agent has an itinerary.
func Launched(briefcase *agentrt.Briefcase) bool { return briefcase.Get(progressFolder) != nil }

var errMalformed = fault.New(fault.Invalid, "the journey's own state cannot be read")

func loadProgress(briefcase *agentrt.Briefcase) (p progress, err *fault.Error) {
	if json.Unmarshal(briefcase.Get(progressFolder), &p) != nil {
		return p, errMalformed
	}
	return p, nil
}

// load writes nothing. Progress that it finds packed stays so until a save.
func load(host Host, env agentrt.Env) (*journey, *fault.Error) {
	p, err := loadProgress(env.Briefcase)
	if err != nil {
		return nil, err
	}
	return resume(host, env, p)
}

func resume(host Host, env agentrt.Env, p progress) (*journey, *fault.Error) {
	j := &journey{progress: p, host: host, env: env, pages: map[int][]stage{}, steps: map[int]*itinerary.Step{}}
	if p.Stages != nil && !j.unpack() {
		return nil, errMalformed
	}
	return j, nil
}

func (j *journey) save() {
	if j.damaged && j.State == itinerary.Running {
		j.outcome.MoveTo = ""
		j.end(itinerary.Failed, errMalformed.Detail)
	}
	j.savePages()
	j.env.Briefcase.Set(progressFolder, encode(&j.progress))
}

// encode is for this package's own types, which always encode.
func encode[T progress | []stage | map[int]stage | itinerary.Plan | itinerary.Report | Backup](v *T) []byte {
	data, _ := json.Marshal(v)
	return data
}

// Report returns a journey's progress in JSON. If wait is set, it returns nil while
// the journey runs and no more than after of its steps are settled.
func Report(name string, briefcase *agentrt.Briefcase, wait bool, after uint64) ([]byte, *fault.Error) {
	if !Launched(briefcase) {
		return nil, fault.New(fault.NotFound, "agent %q has no itinerary; `fpnode launch` starts one that has", name)
	}
	j, err := load(nil, agentrt.Env{Briefcase: briefcase})
	if err != nil || wait && j.State == itinerary.Running && uint64(j.Settled) <= after {
		return nil, err
	}
	p := j.pack()
	if j.damaged {
		return nil, errMalformed
	}
	return encode(new(p.report(briefcase.Get))), nil
}

// report is for progress that is packed.
func (p *progress) report(folder func(name string) []byte) itinerary.Report {
	report := itinerary.Report{State: p.State, Reason: p.Reason, Relaunches: p.Relaunches, Steps: make([]itinerary.StepReport, len(p.Stages))}
	for i := range p.Stages {
		s := &p.Stages[i]
		result := s.Result
		if result == nil && s.State == itinerary.Done {
			result = folder(resultFolder(i))
		}
		report.Steps[i] = itinerary.StepReport{ID: s.ID, State: s.State, At: s.At, Reason: s.Reason, Result: string(result)}
	}
	return report
}

// refusal is why a notice says that a move or a send has failed.
func refusal(notice agentrt.Message) *fault.Error {
	if failure, known := errors.AsType[*fault.Error](notice.Err); known {
		return failure
	}
	return fault.New(fault.Unavailable, "%q gave no reason for its refusal", notice.From)
}
