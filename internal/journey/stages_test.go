package journey

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

// longPlan goes round three peers.
func longPlan(length int, after func(i int) []int) itinerary.Plan {
	plan := itinerary.Plan{Steps: make([]itinerary.Step, length)}
	for i := range plan.Steps {
		step := itinerary.Step{ID: fmt.Sprint("s", i), At: []string{"abc"[i%3:][:1]}, Message: fmt.Sprint(i)}
		for _, earlier := range after(i) {
			step.After = append(step.After, fmt.Sprint("s", earlier))
		}
		plan.Steps[i] = step
	}
	return plan
}

// between lists the steps from one up to another, of a plan of some length.
func between(from, to, length int) (steps []int) {
	for i := max(from, 0); i < min(to, length); i++ {
		steps = append(steps, i)
	}
	return steps
}

func TestAStepCostsTheSameInALongJourney(t *testing.T) {
	shapes := map[string]func(i, length int) []int{
		"independent": func(int, int) []int { return nil },
		"chain":       func(i, length int) []int { return between(i-1, i, length) },
		"backwards":   func(i, length int) []int { return between(i+1, i+2, length) },
		"fan": func(i, length int) []int {
			if i == 0 {
				return between(1, length, length)
			}
			return between(max(i+1, length-1), length, length)
		},
	}
	for name, shape := range shapes {
		// Whatever is decoded is allocated, so allocations count the reading.
		cost := func(length int) (allocations, written float64) {
			v := newTraveller(t)
			v.kind = func(step *agentrt.Step, msg agentrt.Message) error {
				step.Reply(msg.Body)
				return nil
			}
			v.launch(Start(longPlan(length, func(i int) []int { return shape(i, length) })))
			stored := v.briefcase
			allocations = testing.AllocsPerRun(1, func() {
				// AllocsPerRun calls this twice, and counts the second half of the journey.
				written = 0
				for goal := len(v.seen) + length/2 - 1; len(v.seen) < goal; {
					v.briefcase = stored.Draft()
					if err := v.handle(agentrt.Message{Type: agentrt.Timer, From: tickTimer}); err != nil {
						t.Fatal(err)
					}
					v.briefcase.CommitEach(func(_ string, contents []byte) { written += float64(len(contents)) })
					if report, err := Report("scout", stored, true, math.MaxUint64); report != nil || err != nil {
						t.Fatalf("a waiting read got %.200s, %v", report, err)
					}
				}
			})
			if folders := len(stored.Folders()); folders > length/pageStages+3 {
				t.Errorf("%s: a move would carry %d folders for %d steps", name, folders, length)
			}
			return allocations / float64(length/2), written / float64(length/2)
		}
		shortAllocations, shortWritten := cost(limit.ItinerarySteps / 10)
		allocations, written := cost(limit.ItinerarySteps)
		t.Logf("%s: %.0f and %.0f allocations, %.0f and %.0f bytes written", name, shortAllocations, allocations, shortWritten, written)
		if allocations > 1.5*shortAllocations || written > 1.5*shortWritten {
			t.Errorf("%s: a step costs more in a plan of ten times the length", name)
		}
	}
}

func TestALongJourneyKeepsItsOrderAndResultsThroughARelaunch(t *testing.T) {
	const length = 5*pageStages + 3
	random := rand.New(rand.NewPCG(1, 2))
	rank := random.Perm(length)
	plan := longPlan(length, func(i int) []int {
		return slices.DeleteFunc(random.Perm(length)[:4], func(earlier int) bool { return rank[earlier] >= rank[i] })
	})
	plan.Home, plan.BackupEvery = "office", 40
	var seen []string
	for _, i := range plan.Order() {
		seen = append(seen, fmt.Sprintf("%d@%s", i, plan.Steps[i].At[0]))
	}
	// Some results are empty, and some too long for their stage.
	result := func(message string) string { return strings.Repeat(message, int(message[0]-'0')*inlineBytes/8) }

	start := Start(plan)
	for _, done := range []int{0, plan.BackupEvery} {
		v := newTraveller(t)
		v.kind = func(step *agentrt.Step, msg agentrt.Message) error {
			step.Reply([]byte(result(string(msg.Body))))
			return nil
		}
		v.launch(start)
		v.pass(0)
		v.expectSeen(strings.Join(seen[done:], " "))
		final := v.backup(len(v.sent) - 1)
		if final.State != itinerary.Done || len(final.Steps) != length {
			t.Fatalf("it ended as %+v", final.Report)
		}
		for i, step := range final.Steps {
			if step.Result != result(plan.Steps[i].Message) {
				t.Errorf("step %d has the result %q", i, step.Result)
			}
		}
		start = v.sent[1]
	}
}

// The release that wrote format 1 left this traveller on c, while b was down:
//
//   - {id: last, at: d, after: [slow, quick, spare], message: last}
//   - {id: slow, at: [e, b], message: slow, timeout: 1h}, which has failed on e
//   - {id: quick, at: c, message: quick}
//   - {id: spare, at: b, optional: true}
func TestAJourneyOfFormat1GoesOn(t *testing.T) {
	var stored struct {
		Folders map[string]string
		Timers  map[string]time.Time
		Peer    string
		Backup  json.RawMessage
	}
	data, err := os.ReadFile("testdata/format1.json")
	if err != nil || json.Unmarshal(data, &stored) != nil {
		t.Fatal("the fixture cannot be read: ", err)
	}
	const underWay = "running: pending pending done@c skipped"
	woken := func() *traveller {
		v := newTraveller(t)
		v.peer = stored.Peer
		maps.Copy(v.timers, stored.Timers)
		for folder, contents := range stored.Folders {
			v.briefcase.Set(folder, []byte(contents))
		}
		return v
	}
	relaunched := newTraveller(t)
	relaunched.launch(stored.Backup)
	for _, v := range []*traveller{woken(), relaunched} {
		before := v.expect(underWay)
		v.pass(limit.RetryPause)
		v.expectSeen("slow@b last@d")
		after := v.expect("done: done@d done@b done@c skipped")
		if result := after.Steps[2].Result; result == "" || result != before.Steps[2].Result {
			t.Errorf("the result %q has become %q", before.Steps[2].Result, result)
		}
		if final := v.backup(len(v.sent) - 1); final.State != itinerary.Done || string(final.Briefcase["trail"]) != "cbd" {
			t.Errorf("the home got %+v", final)
		}
	}

	late := woken()
	late.down, late.now = "b", launchTime.Add(time.Hour-time.Second)
	late.pass(time.Second - 1)
	late.expect(underWay)
	late.pass(1)
	late.expect("failed: pending failed done@c skipped")
}

func TestAJourneyWhoseStateIsDamagedFailsAndTellsItsHome(t *testing.T) {
	for _, folder := range []string{planFolder, pageFolder(0), pageFolder(1)} {
		v := newTraveller(t)
		plan := longPlan(2*pageStages, func(i int) []int { return between(i-1, i, i) })
		plan.Home = "office"
		v.launch(Start(plan))
		v.briefcase.Set(folder, []byte("[]"))
		v.pass(0)
		if final := v.backup(len(v.sent) - 1); final.State != itinerary.Failed || final.Reason != errMalformed.Detail || len(v.timers) > 0 {
			t.Errorf("without %q the home got %+v, and the timers are %v", folder, final.Report, v.timers)
		}
	}
}
