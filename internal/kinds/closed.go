package kinds

import (
	"strconv"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// A home remembers the latest journeys that have ended while a second copy of their
// traveller may run on, and ignores what that copy sends. Each has a folder, and its
// ID in one of a ring of slots.
const closedCountFolder = "closed"

func closedFolder(id string) string { return "closed journey " + id }

func isClosed(step *agentrt.Step, id string) bool { return step.Get(closedFolder(id)) != nil }

func markClosed(step *agentrt.Step, id string) {
	count := number(step.Get(closedCountFolder))
	slot := "closed slot " + strconv.FormatInt(count%limit.ClosedJourneys, 10)
	if oldest := step.Get(slot); oldest != nil {
		step.Delete(closedFolder(string(oldest)))
	}
	step.Put(slot, []byte(id))
	step.Put(closedFolder(id), []byte{1})
	step.Put(closedCountFolder, strconv.AppendInt(nil, count+1, 10))
}
