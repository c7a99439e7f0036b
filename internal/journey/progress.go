package journey

import (
	"encoding/json"
	"errors"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// The journey's folders. Each result has its own, so that it is written once.
const (
	planFolder     = "\x00plan"
	progressFolder = "\x00progress"
)

func resultFolder(step int) string { return "\x00result " + strconv.Itoa(step) }

// none is the Heading of an agent that is on its way to no step.
const none = -1

// progress is stored as JSON.
type progress struct {
	// ID tells this journey from others of the same name.
	ID         string          `json:"id"`
	State      itinerary.State `json:"state"`
	Reason     string          `json:"reason,omitempty"`
	Relaunches int             `json:"relaunches,omitempty"`
	// Stages is in the plan's order, and Heading the index of the one being tried.
	Stages      []stage `json:"stages"`
	Heading     int     `json:"heading"`
	ResultBytes int     `json:"result_bytes,omitempty"`
	// Last is the peer of the last step that was done, or of the launch.
	Last string `json:"last,omitempty"`
	// Roaming is set once the agent has moved itself after the end. From then on, a
	// move that is refused is its own.
	Roaming bool `json:"roaming,omitempty"`
}

type stage struct {
	ID    string          `json:"id"`
	State itinerary.State `json:"state"`
	At    string          `json:"at,omitempty"`
	// Reason, while it is pending, is why the last try came to nothing.
	Reason string `json:"reason,omitempty"`

	// The rest is set from its first try until it is settled.
	Deadline  time.Time `json:"deadline,omitzero"`
	NotBefore time.Time `json:"not_before,omitzero"`
	// Choice is the alternative to try, and Failed those at which the handler failed.
	Choice int   `json:"choice,omitempty"`
	Failed []int `json:"failed,omitempty"`
	// Searched counts the places where a relaunch has looked for an earlier run.
	Searched int `json:"searched,omitempty"`
	// Busy is set if this round has met a failure that may pass.
	Busy bool `json:"busy,omitempty"`
}

func (s *stage) started() bool { return !s.Deadline.IsZero() }

// settled counts the steps that are no longer pending.
func (p *progress) settled() (count int) {
	for i := range p.Stages {
		if p.Stages[i].State != itinerary.Pending {
			count++
		}
	}
	return count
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

// load checks what it reads, since a backup can come from any agent.
func load(host Host, env agentrt.Env) (*journey, *fault.Error) {
	p, err := loadProgress(env.Briefcase)
	j := &journey{progress: p, host: host, env: env}
	if err != nil || json.Unmarshal(env.Briefcase.Get(planFolder), &j.plan) != nil ||
		len(j.Stages) != len(j.plan.Steps) || j.Heading < none || j.Heading >= len(j.Stages) {
		return nil, errMalformed
	}
	for i, step := range j.plan.Steps {
		if s := &j.Stages[i]; s.Choice < 0 || s.Choice >= len(step.At) || s.Searched < 0 {
			return nil, errMalformed
		}
	}
	return j, nil
}

func (j *journey) save() { j.env.Briefcase.Set(progressFolder, encode(&j.progress)) }

// encode is for this package's own types, which always encode.
func encode[T progress | itinerary.Plan | itinerary.Report | Backup](v *T) []byte {
	data, _ := json.Marshal(v)
	return data
}

// Report returns a journey's progress in JSON. If wait is set, it returns nil while
// the journey runs and no more than after of its steps are settled.
func Report(name string, briefcase *agentrt.Briefcase, wait bool, after uint64) ([]byte, *fault.Error) {
	if !Launched(briefcase) {
		return nil, fault.New(fault.NotFound, "agent %q has no itinerary; `fpnode launch` starts one that has", name)
	}
	p, err := loadProgress(briefcase)
	if err != nil || wait && p.State == itinerary.Running && uint64(p.settled()) <= after {
		return nil, err
	}
	return encode(new(p.report(briefcase))), nil
}

func (p *progress) report(briefcase *agentrt.Briefcase) itinerary.Report {
	report := itinerary.Report{State: p.State, Reason: p.Reason, Relaunches: p.Relaunches, Steps: make([]itinerary.StepReport, len(p.Stages))}
	for i := range p.Stages {
		s := &p.Stages[i]
		report.Steps[i] = itinerary.StepReport{ID: s.ID, State: s.State, At: s.At, Reason: s.Reason, Result: string(briefcase.Get(resultFolder(i)))}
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
