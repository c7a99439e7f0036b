package journey

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

// Backup is what a traveller sends to its home, in JSON: at its launch, every so
// many steps, and at its end. It is also what a journey is launched from.
type Backup struct {
	Agent   string             `json:"agent"`
	Kind    string             `json:"kind"`
	Protect agentrt.Protection `json:"protect"`
	// ID tells this journey from others of the same name.
	ID string `json:"id"`
	itinerary.Report
	// Briefcase has the agent's own folders, and Journey those of its journey. Both
	// are left out, and TooLarge is set, if they do not fit in a message.
	Briefcase map[string][]byte `json:"briefcase"`
	Journey   map[string][]byte `json:"journey,omitempty"`
	TooLarge  bool              `json:"too_large,omitempty"`
	// Base is set in a partial backup, to the [Digest] of the whole one that it amends.
	Base []byte `json:"base,omitempty"`
}

// Encode returns its JSON.
func (b *Backup) Encode() []byte { return encode(b) }

// Mark tells its traveller from any other of the name, and from itself before a relaunch.
func (b *Backup) Mark() string { return mark(b.ID, b.Relaunches) }

func mark(id string, relaunches int) string { return fmt.Sprint(id, " ", relaunches) }

// Disown is an agent's answer to a home's watch: the mark that it was asked about,
// unless that is its own.
func Disown(briefcase *agentrt.Briefcase, asked []byte) []byte {
	if p, _ := loadProgress(briefcase); string(asked) == mark(p.ID, p.Relaunches) {
		return nil
	}
	return asked
}

// Start is the message that launches a plan.
func Start(plan itinerary.Plan) []byte { return start(plan).Encode() }

// Adopt is Start for an agent that another has spawned. It is refused unless that is
// of the plan's kind, and has nothing in its briefcase.
func Adopt(plan itinerary.Plan) []byte {
	b := start(plan)
	b.Kind = plan.Kind
	return b.Encode()
}

func start(plan itinerary.Plan) *Backup {
	p := progress{State: itinerary.Running, Heading: none}
	for _, step := range plan.Steps {
		p.Stages = append(p.Stages, stage{ID: step.ID, State: itinerary.Pending})
	}
	return &Backup{Journey: map[string][]byte{planFolder: encode(&plan), progressFolder: encode(&p)}}
}

// Launch is the step that takes a message from Start or Adopt, or a home's backup.
func Launch(host Host, env agentrt.Env, body []byte) (agentrt.Outcome, *fault.Error) {
	var b Backup
	if json.Unmarshal(body, &b) != nil {
		return agentrt.Outcome{}, errMalformed
	}
	blank := b.Kind == host.Kind() && env.Briefcase.Size() == 0
	if Launched(env.Briefcase) || b.Kind != "" && !blank {
		return agentrt.Outcome{}, fault.New(fault.Conflict, "agent %q is in use already", env.Agent)
	}
	env.Briefcase = env.Briefcase.Draft()
	for _, folders := range []map[string][]byte{b.Briefcase, b.Journey} {
		for folder, contents := range folders {
			env.Briefcase.Set(folder, append([]byte{}, contents...))
		}
	}
	p, err := loadProgress(env.Briefcase)
	if err != nil || p.Stages == nil {
		return agentrt.Outcome{}, errMalformed
	}
	// The time that the agent spent lost is not held against its steps.
	for i := range p.Stages {
		p.Stages[i].Deadline, p.Stages[i].Searched = time.Time{}, 0
	}
	j, err := resume(host, env, p)
	if err != nil {
		return agentrt.Outcome{}, err
	}
	if j.ID == "" {
		j.ID, j.Last = hex.EncodeToString(env.StepID[:]), env.Peer
		j.tellHome()
	}
	j.Relaunches = b.Relaunches
	j.wake(atOnce)
	j.save()
	env.Briefcase.Commit()
	return j.outcome, nil
}

// Abandon returns the message for the home, if any, of a running traveller that
// cannot go on. It changes nothing.
func Abandon(host Host, env agentrt.Env, reason string) []agentrt.Intent {
	env.Briefcase = env.Briefcase.Draft()
	j, err := load(host, env)
	if err != nil || j.State != itinerary.Running {
		return nil
	}
	j.end(itinerary.Failed, reason)
	return j.outcome.Intents
}

// sendRefused drops a backup that the home did not take, and fails for a final
// briefcase, which makes that a dead letter.
func (j *journey) sendRefused(notice agentrt.Message) (agentrt.Outcome, *fault.Error) {
	var b Backup
	switch {
	case notice.From != j.Home || json.Unmarshal(notice.Body, &b) != nil || b.ID != j.ID:
		return handOver(j.host, j.env, notice)
	case b.State == itinerary.Running:
		if j.Base != nil {
			j.Base = nil
			j.save()
		}
		return j.outcome, nil
	}
	return agentrt.Outcome{}, refusal(notice)
}

func (j *journey) tellHome() {
	running := j.State == itinerary.Running
	// A home that is far behind can do without one more backup, but not without the end.
	if j.Home == "" || running && j.env.OutboxFull != nil && j.env.OutboxFull(j.Home) {
		return
	}
	body := j.partialBackup()
	if body == nil {
		body = j.wholeBackup()
	}
	if !running || !j.damaged {
		j.outcome.Intents = append(j.outcome.Intents, agentrt.Intent{Agent: j.Home, Body: body})
	}
}

// backupBytes leaves a margin for what a home adds before it relaunches.
const backupBytes = limit.MessageBytes - limit.DetailBytes

func (j *journey) wholeBackup() []byte {
	running, packed := j.State == itinerary.Running, j.pack()
	b := j.newBackup(packed.report(j.env.Briefcase.Get), func(string) bool { return running })
	if b.Briefcase != nil && running {
		b.Journey[progressFolder] = encode(&packed)
	}
	body := b.Encode()
	j.Base = nil
	switch {
	case b.Briefcase == nil || len(body) > backupBytes:
		b.Briefcase, b.Journey, b.TooLarge = nil, nil, true
		return b.Encode()
	case running && j.PartialBackups:
		j.Base = &base{Digest: Digest(body), Bytes: len(body)}
	}
	return body
}

// newBackup has the agent's own folders, and those of the journey that are wanted. It has
// neither if the briefcase is too large for a message.
func (j *journey) newBackup(report itinerary.Report, wanted func(folder string) bool) *Backup {
	b := &Backup{Agent: j.env.Agent, Kind: j.host.Kind(), Protect: j.Protect, ID: j.ID, Report: report}
	briefcase := j.env.Briefcase
	if briefcase.Size() > limit.MessageBytes {
		return b
	}
	b.Briefcase, b.Journey = map[string][]byte{}, map[string][]byte{}
	for _, folder := range briefcase.Folders() {
		if !strings.HasPrefix(folder, "\x00") {
			b.Briefcase[folder] = briefcase.Get(folder)
		} else if !strings.HasPrefix(folder, pagePrefix) && wanted(folder) {
			b.Journey[folder] = briefcase.Get(folder)
		}
	}
	return b
}
