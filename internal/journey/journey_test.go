package journey

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

func TestAStepThatWaitsLetsAnIndependentOneGoFirst(t *testing.T) {
	v := newTraveller(t)
	v.down = "b"
	v.travel(`steps:
  - {id: last, at: d, after: [slow, quick], message: last}
  - {id: slow, at: b, message: slow}
  - {id: quick, at: c, message: quick}`)
	v.expect("running: pending pending done@c")
	v.down = ""
	v.pass(limit.RetryPause)
	v.expect("done: done@d done@b done@c")
	v.expectSeen("quick@c slow@b last@d")
}

func TestOnlyARequiredStepsTimeLimitCutsAnotherStepsMoveShort(t *testing.T) {
	for waiting, want := range map[string]string{
		"timeout: 1h":                    "running: pending done@c",
		"timeout: 700ms, optional: true": "done: skipped done@c",
		"timeout: 700ms":                 "failed: failed pending",
	} {
		v := newTraveller(t)
		v.down, v.slow = "b", "c"
		v.launch(Start(v.plan("steps: [{id: waits, at: b, " + waiting + "}, {id: far, at: [c, d], optional: true}]")))
		v.pass(2 * time.Second)
		v.expect(want)
	}
}

func TestAPlaceThatFailedIsNotTriedAgainButOneThatWasDownIs(t *testing.T) {
	v := newTraveller(t)
	v.broken, v.down = "b", "c"
	v.travel(`steps: {id: s, at: [b, c], message: go}`)
	v.pass(10 * time.Second)
	v.down = ""
	v.pass(limit.RetryPause)
	v.expect("done: done@c")
	v.expectSeen("go@b go@c")
}

func TestARequiredStepFailsAtItsTimeLimit(t *testing.T) {
	for timeout, allowed := range map[string]time.Duration{"7s": 7 * time.Second, "": itinerary.DefaultTimeout} {
		v := newTraveller(t)
		v.down = "b"
		v.travel("steps: [{id: first, at: a}, {id: needed, at: b, after: first, timeout: '" + timeout + "'}, {id: never, at: a, after: needed}]")
		v.pass(allowed - 1)
		v.expect("running: done@a pending pending")
		v.pass(1)
		if report := v.expect("failed: done@a failed pending"); !strings.Contains(report.Reason, "b is down") || len(v.timers) > 0 {
			t.Errorf("it failed with %q, and keeps the timers %v", report.Reason, v.timers)
		}
	}
}

func TestAnOptionalStepWaitsOnlyForItsTimeoutOrABusyPlace(t *testing.T) {
	for _, c := range []struct{ step, down, broken, busy, atFirst, later string }{
		{step: "at: b", down: "b", atFirst: "done: skipped", later: "done: skipped"},
		{step: "at: b, timeout: 1m", broken: "b", atFirst: "done: skipped", later: "done: skipped"},
		{step: "at: b, timeout: 1m", down: "b", atFirst: "running: pending", later: "done: done@b"},
		{step: "at: [b, c]", busy: "b", down: "c", atFirst: "running: pending", later: "done: done@b"},
		{step: "at: [b, c]", busy: "b", broken: "c", atFirst: "running: pending", later: "done: done@b"},
	} {
		v := newTraveller(t)
		v.down, v.broken, v.busy = c.down, c.broken, c.busy
		v.travel("steps: {id: s, optional: true, " + c.step + "}")
		v.expect(c.atFirst)
		v.down, v.broken, v.busy = "", "", ""
		v.pass(limit.RetryPause)
		v.expect(c.later)
	}
}

func TestAStepPastTheLimitOnResultsLeavesNothing(t *testing.T) {
	v := newTraveller(t)
	v.kind = func(step *agentrt.Step, msg agentrt.Message) error {
		err := stamp(step, msg)
		step.Reply(bytes.Repeat([]byte("x"), limit.ResultBytes/2))
		return err
	}
	v.travel("steps: [{id: x, at: a}, {id: y, at: b}, {id: z, at: c}]")
	if report := v.expect("failed: done@a done@b failed"); !strings.Contains(report.Reason, "2 MiB") || string(v.briefcase.Get("trail")) != "ab" {
		t.Errorf("it failed with %q and the trail %q", report.Reason, v.briefcase.Get("trail"))
	}
}

func TestAHandlerMovesItselfOnlyOnceTheJourneyHasEnded(t *testing.T) {
	v, refusals := newTraveller(t), 0
	v.kind = func(step *agentrt.Step, msg agentrt.Message) error {
		if msg.Type == agentrt.MoveRefused {
			refusals++
		} else if len(msg.Body) > 0 {
			step.MoveTo(string(msg.Body))
		}
		return nil
	}
	v.down = "b"
	v.travel("steps: {id: s, at: b, timeout: 1s}")
	if err := v.handle(agentrt.Message{Body: []byte("c")}); err == nil || v.peer != "a" {
		t.Errorf("a move during the journey gave %v, and led to %s", err, v.peer)
	}
	v.pass(time.Second)
	v.expect("failed: failed")
	if err := v.handle(agentrt.Message{Type: agentrt.MoveRefused, From: "b"}); err != nil || refusals != 0 {
		t.Errorf("a late refusal of the journey's move gave %v, and the handler got %d", err, refusals)
	}
	if err := v.handle(agentrt.Message{Body: []byte("b")}); err != nil || refusals != 1 {
		t.Errorf("its own move gave %v and %d refusals, want one", err, refusals)
	}
}

const errand = `home: office
backup_every: 2
steps: [{id: x, at: a}, {id: y, at: b}, {id: z, at: c}]`

func TestARelaunchRepeatsTheStepsSinceItsBackupUnderTheSameIDs(t *testing.T) {
	first := newTraveller(t)
	first.travel(errand)
	want := first.expect("done: done@a done@b done@c")
	if final := first.backup(2); len(first.sent) != 3 || final.State != itinerary.Done || string(final.Briefcase["trail"]) != "abc" || final.Journey != nil {
		t.Fatalf("the last of %d messages to the home is %+v", len(first.sent), final)
	}

	second := newTraveller(t)
	second.now = launchTime.Add(time.Hour)
	second.launch(first.sent[1])
	second.pass(0)
	second.expectSeen("@c")
	if got := second.expect("done: done@a done@b done@c"); got.Steps[2].Result != want.Steps[2].Result || got.Steps[2].Result == got.Steps[1].Result {
		t.Errorf("the steps had the IDs %+v, and then %+v", want.Steps, got.Steps)
	}
	if _, err := Launch(second, second.env(), first.sent[1]); err == nil || err.Code != fault.Conflict {
		t.Errorf("a launch of an agent that is in use gave %v", err)
	}
}

func TestAHomeHearsOfAnExitBetweenSteps(t *testing.T) {
	for _, cause := range []agentrt.MessageType{agentrt.Request, agentrt.Timer, agentrt.Checkpoint, agentrt.Recovery} {
		v := newTraveller(t)
		v.down = "b"
		v.travel(errand)
		v.kind = func(step *agentrt.Step, _ agentrt.Message) error {
			step.Put("trail", []byte("last"))
			step.Send("friend", []byte("bye"))
			step.Exit()
			return nil
		}
		v.sent = nil
		if err := v.handle(agentrt.Message{Type: cause}); err != nil || len(v.sent) != 2 || string(v.sent[0]) != "bye" {
			t.Fatalf("an exit on a message of type %v gave %v, and sent %q", cause, err, v.sent)
		}
		if final := v.backup(1); final.State != itinerary.Failed || final.Steps[0].State != itinerary.Done || string(final.Briefcase["trail"]) != "last" {
			t.Errorf("the home got %+v", final)
		}
		if err := v.handle(agentrt.Message{Type: cause}); err != nil || len(v.sent) != 3 {
			t.Errorf("an exit after the end gave %v, and sent %q", err, v.sent[2:])
		}
	}
}

func TestAHandlerNeverGetsABackupThatItsHomeRefused(t *testing.T) {
	v := newTraveller(t)
	v.travel(errand)
	v.seen = nil
	refuse := func(body []byte) *fault.Error {
		return v.handle(agentrt.Message{Type: agentrt.SendRefused, From: "office", Body: body, Err: fault.New(fault.UnknownAgent, "no office")})
	}
	if err := refuse(v.sent[1]); err != nil {
		t.Errorf("a refused backup gave %v", err)
	}
	if err := refuse(v.sent[2]); err == nil || err.Code != fault.UnknownAgent {
		t.Errorf("a refused final briefcase gave %v, and so would not become a dead letter", err)
	}
	if err := refuse([]byte(`{"id":"own"}`)); err != nil {
		t.Error(err)
	}
	v.expectSeen(`{"id":"own"}@c`)
}

func FuzzLaunch(f *testing.F) {
	f.Add(Start(itinerary.Plan{Home: "office", BackupEvery: 1, Steps: []itinerary.Step{{ID: "x", At: []string{"a", "b"}}}}))
	for _, progress := range []string{`{}`, `{"state":"running","heading":1,"stages":[{}]}`, `{"state":"running","stages":[{"choice":-1}]}`, `{"state":"running","stages":[{"failed":[0,7]}]}`,
		`{"state":"running","length":9,"ready":"/w=="}`, `{"state":"running","ready":"/w==","stages":[{"state":"pending","span":[9,1],"waiters":[-1]}]}`} {
		f.Add((&Backup{Journey: map[string][]byte{planFolder: []byte(`{"steps":[{"at":["b"]}]}`), progressFolder: []byte(progress)}}).Encode())
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		v := newTraveller(t)
		v.down = "b"
		outcome, err := Launch(v, v.env(), body)
		if err != nil && v.briefcase.Size() > 0 {
			t.Fatalf("a launch that gave %v left %q", err, v.briefcase.Folders())
		}
		v.carryOut(outcome)
		v.pass(time.Second)
	})
}
