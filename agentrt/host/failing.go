package host

import (
	"encoding/hex"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/wire"
)

// Failing is a step that is being tried again.
type Failing struct {
	Agent string
	// ID is as Step.ID gives it.
	ID          string
	Type        agentrt.MessageType
	From        string
	Since, Last time.Time
	Tries       int
	Reason      string
}

// failingAgents is in order of name, so that a page of a list costs only its own length.
// Several births may share a name.
type failingAgents []*Agent

// index is that of the first agent whose name is not below the given one.
func (f failingAgents) index(name string) int {
	i, _ := slices.BinarySearchFunc(f, name, func(a *Agent, name string) int { return strings.Compare(a.name, name) })
	return i
}

func (f *failingAgents) set(a *Agent, failing bool) {
	i := f.index(a.name)
	for ; i < len(*f) && (*f)[i].name == a.name; i++ {
		if (*f)[i] == a {
			if !failing {
				*f = slices.Delete(*f, i, i+1)
			}
			return
		}
	}
	if failing {
		*f = slices.Insert(*f, i, a)
	}
}

// Failing yields the steps of the agents that run here, in order of agent and ID. It
// skips the agents whose names are below from.
func (h *Host) Failing(from string) iter.Seq[Failing] {
	return func(yield func(Failing) bool) {
		for rest := h.failing[h.failing.index(from):]; len(rest) > 0; {
			var steps []Failing
			for name := rest[0].name; len(rest) > 0 && rest[0].name == name; rest = rest[1:] {
				steps = rest[0].appendFailing(steps)
			}
			slices.SortFunc(steps, func(a, b Failing) int { return strings.Compare(a.ID, b.ID) })
			for _, step := range steps {
				if !yield(step) {
					return
				}
			}
		}
	}
}

func (a *Agent) appendFailing(steps []Failing) []Failing {
	if !a.here() {
		return steps
	}
	for id, f := range a.retries.failures {
		steps = append(steps, a.failing(id, f))
	}
	return steps
}

func (a *Agent) failing(id string, f *wire.Failure) Failing {
	return Failing{a.name, hex.EncodeToString([]byte(id)), f.Type, f.From, f.Since, f.Last, int(f.Tries), f.Reason}
}

// FailingAgents counts the agents in memory that have such a step.
func (h *Host) FailingAgents() int { return len(h.failing) }
