package site

import (
	"cmp"
	"fmt"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
)

// Remaining is what a site that is draining or leaving has yet to do.
type Remaining struct {
	// Work is empty once nothing is left, and otherwise names something that is.
	Work string
	// Stuck is set if all that is left is agents or replicas that no peer would take.
	Stuck *fault.Error
}

// Remaining says how far a drain has got.
func (s *Site) Remaining() (left Remaining) {
	reading := Remaining{Work: "the store is still being read"}
	// A rescan that waits for the agents in memory to go does not hide that those are stuck.
	if s.monitor.Holding() || s.alarms.rewound || s.rescan.unfinished() && !s.migrator.DrainFull() {
		return reading
	}
	for _, n := range s.residents(func(n *name) bool { return n.unfinished() != "" }) {
		left = Remaining{Work: n.unfinished(), Stuck: n.agents.Stuck()}
		if left.Stuck == nil {
			left.Stuck = n.seat.Stuck()
		}
		if left.Stuck == nil {
			return left
		}
	}
	if left.Work == "" && s.rescan.unfinished() {
		return reading
	}
	return left
}

// unfinished says what the name has left to do, or "".
func (n *name) unfinished() string {
	switch work := cmp.Or(n.agents.Unfinished(), n.seat.Unfinished()); {
	case work != "" || n.site.roster.Phase() != members.Leaving:
		return work
	case n.target.Undelivered():
		return fmt.Sprintf("accepted messages to agent %q are not delivered", n.unit.Name)
	case n.entry.Unconfirmed():
		return fmt.Sprintf("other peers have not confirmed what became of agent %q", n.unit.Name)
	default:
		return ""
	}
}

// empty reports whether the site is known to have no message or dead letter of its own.
func (s *Site) empty() bool {
	letters, _ := s.letters.Usage()
	owing := s.residents(func(n *name) bool { return n.target.Undelivered() || n.agents.Undelivered() })
	return letters == 0 && len(owing) == 0 && !s.alarms.rewound
}
