package kinds_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
)

// office is the home of the traveller scout.
type office struct {
	t         *testing.T
	briefcase agentrt.Briefcase
}

func (o *office) take(msg agentrt.Message) []agentrt.Intent {
	o.t.Helper()
	msg.From = "scout"
	outcome, err := agentrt.Run(kinds.Builtin()[kinds.Home], agentrt.Env{Briefcase: &o.briefcase}, msg)
	if err != nil {
		o.t.Fatal(err)
	}
	return outcome.Intents
}

func (o *office) hear(id string, protect agentrt.Protection, state itinerary.State, relaunches int) {
	b := journey.Backup{Agent: "scout", Kind: kinds.Courier, Protect: protect, ID: id, Report: itinerary.Report{State: state, Relaunches: relaunches}}
	o.take(agentrt.Message{Body: b.Encode()})
}

// watch returns the question that the home's timer has it ask.
func (o *office) watch() []byte {
	o.t.Helper()
	intents := o.take(agentrt.Message{Type: agentrt.Timer})
	if len(intents) != 1 || !intents[0].Ask {
		o.t.Fatalf("the home does not watch its traveller, but does %+v", intents)
	}
	return intents[0].Body
}

// refuse reports whether the refusal of a watch led to a relaunch.
func (o *office) refuse(watch []byte, code fault.Code) bool {
	intents := o.take(agentrt.Message{Type: agentrt.SendRefused, Body: watch, Err: fault.New(code, "refused")})
	return len(intents) == 2 && intents[0].Spawn != nil
}

func (o *office) expectMail(want string) {
	o.t.Helper()
	var got []string
	mail, _ := kinds.ReadMail(&o.briefcase, 0, 10)
	for _, m := range mail {
		var b journey.Backup
		if err := json.Unmarshal(m.Body, &b); err != nil {
			o.t.Fatal(err)
		}
		got = append(got, fmt.Sprint(b.ID, " ", b.State, " after ", b.Relaunches))
	}
	if strings.Join(got, "; ") != want {
		o.t.Errorf("the mail is %q, want %q", got, want)
	}
}

func TestAHomeRelaunchesOnceHoweverManyWatchesFail(t *testing.T) {
	o := office{t: t}
	o.hear("x", agentrt.Disk, itinerary.Running, 0)
	first := o.watch()
	o.hear("x", agentrt.Disk, itinerary.Running, 0)
	if second := o.watch(); !o.refuse(first, fault.AgentLost) || o.refuse(second, fault.AgentLost) {
		t.Error("two watches of one lost traveller did not lead to one relaunch")
	}
	o.hear("x", agentrt.Disk, itinerary.Failed, 0)
	o.hear("x", agentrt.Disk, itinerary.Done, 1)
	o.expectMail("x done after 1")
}

func TestNewsOfAnEarlierJourneyLeavesTheNextOfItsNameAlone(t *testing.T) {
	o := office{t: t}
	o.hear("x", agentrt.Disk, itinerary.Running, 0)
	stale := o.watch()
	o.hear("y", agentrt.Disk, itinerary.Running, 0)
	fresh := o.watch()
	if o.refuse(stale, fault.AgentLost) || o.refuse(stale, fault.UnknownAgent) {
		t.Error("it relaunched a traveller that lives")
	}
	o.take(agentrt.Message{Type: agentrt.Answer, Body: journey.Disown(&agentrt.Briefcase{}, stale)})
	o.take(agentrt.Message{Type: agentrt.SpawnRefused})
	if !o.refuse(fresh, fault.AgentLost) {
		t.Error("it has forgotten the later journey")
	}
}

func TestAHomeForgetsATravellerThatWasStopped(t *testing.T) {
	for _, news := range []func(o *office){
		func(o *office) { o.refuse(o.watch(), fault.UnknownAgent) },
		func(o *office) {
			o.take(agentrt.Message{Type: agentrt.Answer, Body: journey.Disown(&agentrt.Briefcase{}, o.watch())})
		},
	} {
		o := office{t: t}
		o.hear("x", agentrt.Disk, itinerary.Running, 0)
		if news(&o); o.briefcase.Size() > 0 {
			t.Errorf("it keeps %q", o.briefcase.Folders())
		}
	}
}

func TestAHomeReportsWhatItWillNotRelaunch(t *testing.T) {
	for protect, relaunches := range map[agentrt.Protection]int{agentrt.Quorum: 0, agentrt.Voted: 0, agentrt.Memory: limit.Attempts} {
		o := office{t: t}
		o.hear("x", protect, itinerary.Running, 0)
		for range relaunches {
			// A spawn that is refused is no try.
			o.refuse(o.watch(), fault.AgentLost)
			o.take(agentrt.Message{Type: agentrt.SpawnRefused})
			o.refuse(o.watch(), fault.AgentLost)
		}
		if o.refuse(o.watch(), fault.AgentLost) {
			t.Errorf("it relaunched a %s agent after %d tries", protect, relaunches)
		}
		o.expectMail(fmt.Sprint("x failed after ", relaunches))
	}
}

func TestAHomeReportsARelaunchThatAnotherMessageOvertook(t *testing.T) {
	o := office{t: t}
	o.hear("x", agentrt.Disk, itinerary.Running, 0)
	relaunch := o.take(agentrt.Message{Type: agentrt.SendRefused, Body: o.watch(), Err: fault.New(fault.AgentLost, "lost")})
	o.refuse(relaunch[1].Body, fault.Conflict)
	o.expectMail("x failed after 1")
}

func TestAHomeRefusesToAmendABackupThatItLacks(t *testing.T) {
	o := office{t: t}
	b := journey.Backup{Agent: "scout", Kind: kinds.Courier, Protect: agentrt.Disk, ID: "x", Report: itinerary.Report{State: itinerary.Running}}
	whole := b.Encode()
	refuses := func(base []byte) bool {
		b.Base = journey.Digest(base)
		_, err := agentrt.Run(kinds.Builtin()[kinds.Home], agentrt.Env{Briefcase: &o.briefcase}, agentrt.Message{From: "scout", Body: b.Encode()})
		return err != nil
	}
	if !refuses(whole) {
		t.Error("it took a partial backup before any whole one")
	}
	o.take(agentrt.Message{Body: whole})
	for range 2 {
		if refuses(whole) || !refuses([]byte("another")) {
			t.Error("it does not take just the partial backups of its whole one")
		}
	}
	if !o.refuse(o.watch(), fault.AgentLost) || refuses(whole) {
		t.Error("it does not ignore the copy that was taken for lost")
	}
	o.expectMail("")
}

func TestAHomeReportsAnOvertakenRelaunchWithAResultThatIsNoText(t *testing.T) {
	o := office{t: t}
	b := journey.Backup{Agent: "scout", Kind: kinds.Courier, Protect: agentrt.Disk, ID: "x", Report: itinerary.Report{State: itinerary.Running}}
	b.Journey = map[string][]byte{"\x00progress": []byte(`{"id":"x","state":"running","stages":[{"id":"s"}]}`)}
	whole := b.Encode()
	b.Base, b.Journey["\x00changed"], b.Journey["\x00result 0"] = journey.Digest(whole), []byte(`{"0":{"id":"s","state":"done"}}`), []byte("\xff")
	o.take(agentrt.Message{Body: whole})
	o.take(agentrt.Message{Body: b.Encode()})
	relaunch := o.take(agentrt.Message{Type: agentrt.SendRefused, Body: o.watch(), Err: fault.New(fault.AgentLost, "lost")})
	o.refuse(relaunch[1].Body, fault.Conflict)
	o.expectMail("x failed after 1")
}
