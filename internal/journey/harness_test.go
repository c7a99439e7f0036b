package journey

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

var launchTime = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// traveller is one agent, with just enough of a runtime: timers, moves and a clock.
type traveller struct {
	t         *testing.T
	kind      agentrt.Kind
	briefcase *agentrt.Briefcase
	peer      string
	now       time.Time
	timers    map[string]time.Time
	// down, broken and busy have a letter for each peer that refuses the agent, whose
	// handler fails, or whose place is held.
	down, broken, busy string
	// slow has those that take a second to accept the agent.
	slow string
	// ran has the peers whose places know of an earlier run of every step.
	ran string
	// seen has each message that the agent's own code got, and sent each backup.
	seen []string
	sent [][]byte
}

func newTraveller(t *testing.T) *traveller {
	return &traveller{t: t, kind: stamp, briefcase: &agentrt.Briefcase{}, peer: "a", now: launchTime, timers: map[string]time.Time{}}
}

// stamp replies with the step's ID, and keeps the peers that it has run on.
func stamp(step *agentrt.Step, _ agentrt.Message) error {
	step.Put("trail", append(step.Get("trail"), step.Peer()...))
	step.Reply([]byte(step.ID()))
	return nil
}

func (v *traveller) Kind() string { return "stamp" }

func (v *traveller) At(place string) bool { return place == v.peer }

func (v *traveller) HasRun([24]byte) bool { return strings.Contains(v.ran, v.peer) }

func (v *traveller) Run(env agentrt.Env, msg agentrt.Message, accept func(agentrt.Outcome) *fault.Error) (agentrt.Outcome, *fault.Error) {
	v.seen = append(v.seen, fmt.Sprintf("%.16s@%s", msg.Body, v.peer))
	switch {
	case strings.Contains(v.broken, v.peer):
		return agentrt.Outcome{}, fault.New(fault.HandlerFailed, "sold out")
	case strings.Contains(v.busy, v.peer):
		return agentrt.Outcome{}, fault.New(fault.Conflict, "held")
	}
	env.Briefcase = env.Briefcase.Draft()
	outcome, err := agentrt.Run(v.kind, env, msg)
	if err != nil {
		v.t.Fatal(err)
	}
	if refusal := accept(outcome); refusal != nil {
		return agentrt.Outcome{}, refusal
	}
	env.Briefcase.Commit()
	return outcome, nil
}

func (v *traveller) env() agentrt.Env {
	return agentrt.Env{Agent: "scout", Peer: v.peer, Now: v.now, Briefcase: v.briefcase}
}

// plan reads an itinerary for the peers a to e.
func (v *traveller) plan(file string) itinerary.Plan {
	v.t.Helper()
	var peers []itinerary.Peer
	for name := range strings.SplitSeq("abcde", "") {
		peers = append(peers, itinerary.Peer{Name: name})
	}
	plan, err := itinerary.Parse([]byte("name: scout\n"+file), peers)
	if err != nil {
		v.t.Fatal(err)
	}
	return plan
}

func (v *traveller) launch(body []byte) {
	v.t.Helper()
	outcome, err := Launch(v, v.env(), body)
	if err != nil {
		v.t.Fatal(err)
	}
	v.carryOut(outcome)
}

func (v *traveller) handle(msg agentrt.Message) *fault.Error {
	outcome, err := Handle(v, v.env(), msg)
	v.carryOut(outcome)
	return err
}

func (v *traveller) carryOut(o agentrt.Outcome) {
	for _, change := range o.Timers {
		if v.timers[change.Name] = change.At; change.At.IsZero() {
			delete(v.timers, change.Name)
		}
	}
	for _, intent := range o.Intents {
		v.sent = append(v.sent, intent.Body)
	}
	late := false
	if o.MoveTo != "" && strings.Contains(v.slow, o.MoveTo) {
		accepted := v.now.Add(time.Second)
		v.now = earliest(accepted, v.timers[PatienceTimer])
		late = v.now.Before(accepted)
	}
	switch {
	case o.MoveTo == "":
	case late || strings.Contains(v.down, o.MoveTo):
		_ = v.handle(agentrt.Message{Type: agentrt.MoveRefused, From: o.MoveTo, Err: fault.New(fault.MoveRefused, "%s is down", o.MoveTo)})
	default:
		v.peer = o.MoveTo
	}
}

// pass fires the timers that come due in some time.
func (v *traveller) pass(d time.Duration) {
	v.t.Helper()
	end := v.now.Add(d)
	for len(v.timers) > 0 {
		name := slices.MinFunc(slices.Sorted(maps.Keys(v.timers)), func(a, b string) int { return v.timers[a].Compare(v.timers[b]) })
		at := v.timers[name]
		if at.After(end) {
			break
		}
		if delete(v.timers, name); at.After(v.now) {
			v.now = at
		}
		if err := v.handle(agentrt.Message{Type: agentrt.Timer, From: name}); err != nil {
			v.t.Fatal(err)
		}
	}
	v.now = end
}

// travel launches an itinerary, and does all that takes no time.
func (v *traveller) travel(file string) {
	v.t.Helper()
	v.launch(Start(v.plan(file)))
	v.pass(0)
}

// expect compares the journey's state, and each step's with its place.
func (v *traveller) expect(want string) (report itinerary.Report) {
	v.t.Helper()
	encoded, refusal := Report("scout", v.briefcase, false, 0)
	if err := json.Unmarshal(encoded, &report); err != nil {
		v.t.Fatal(refusal, err)
	}
	got := string(report.State) + ":"
	for _, s := range report.Steps {
		got += strings.TrimSuffix(" "+string(s.State)+"@"+s.At, "@")
	}
	if got != want {
		v.t.Fatalf("the journey is %q, want %q: %+v", got, want, report)
	}
	return report
}

func (v *traveller) expectSeen(want string) {
	v.t.Helper()
	if got := strings.Join(v.seen, " "); got != want {
		v.t.Errorf("the handler got %q, want %q", got, want)
	}
}

func (v *traveller) backup(i int) (b Backup) {
	v.t.Helper()
	if err := json.Unmarshal(v.sent[i], &b); err != nil {
		v.t.Fatal(err)
	}
	return b
}
