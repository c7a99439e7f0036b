package journey

import (
	"encoding/json"

	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// An imported traveller does not go on with its journey. The original may have taken later steps,
// or its home may have launched it again, and no step may take effect twice.

// Interrupt gives what a folder must hold in such an agent, or nil if it stays as it is.
func Interrupt(folder string, contents []byte) []byte {
	var p progress
	if folder != progressFolder || json.Unmarshal(contents, &p) != nil || p.State != itinerary.Running {
		return nil
	}
	p.State, p.Heading = itinerary.Failed, none
	p.Reason = "the agent was imported in the middle of its journey, and the original may have taken later steps"
	// A home that still watches the original must not take this one for it.
	p.ID += "-imported"
	return encode(&p)
}

// OwnsTimer reports whether a timer is a journey's.
func OwnsTimer(name string) bool { return name == tickTimer || name == PatienceTimer }
