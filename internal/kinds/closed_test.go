package kinds_test

import (
	"fmt"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

func TestAHomeGetsOneResultOfARelaunchedJourney(t *testing.T) {
	o := office{t: t}
	o.hear("x", agentrt.Disk, itinerary.Running, 0)
	o.refuse(o.watch(), fault.AgentLost)
	o.hear("x", agentrt.Disk, itinerary.Done, 1)
	o.hear("y", agentrt.Disk, itinerary.Running, 0)
	next := o.watch()

	o.hear("x", agentrt.Disk, itinerary.Running, 0)
	o.hear("x", agentrt.Disk, itinerary.Done, 0)
	o.expectMail("x done after 1")
	if !o.refuse(next, fault.AgentLost) {
		t.Error("the lost copy made it forget the next journey of that name")
	}
}

func TestAHomeGetsOneResultOfAForkedJourney(t *testing.T) {
	o := office{t: t}
	o.hear("x", agentrt.Guarded, itinerary.Done, 0)
	o.hear("x", agentrt.Guarded, itinerary.Done, 0)
	o.expectMail("x done after 0")
}

func TestAHomeRemembersOnlyTheLatestJourneys(t *testing.T) {
	o := office{t: t}
	endMany := func(batch int) (folders int) {
		for i := range limit.ClosedJourneys {
			o.hear(fmt.Sprint(batch, "-", i), agentrt.Guarded, itinerary.Running, 0)
			o.refuse(o.watch(), fault.UnknownAgent)
		}
		return len(o.briefcase.Folders())
	}
	if first, second := endMany(1), endMany(2); first != second {
		t.Errorf("it went from %d folders to %d", first, second)
	}
	o.hear("2-0", agentrt.Guarded, itinerary.Done, 0)
	o.expectMail("")
}
