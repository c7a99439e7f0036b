package agentfile

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// Choice is the copy of an agent that a cluster would have gone on from.
type Choice struct {
	*State
	// Peer had it.
	Peer string
	// Doubt says why the agent may have had later steps, if it may.
	Doubt string
}

// candidate is one peer's agent, image or replica.
type candidate struct {
	peer     string
	position protect.Position
	header   *wire.Header
	replica  *wire.Replica
}

// survey is what the records of one name say together.
type survey struct {
	known  directory.Registration
	newest addmemory.Counter
	copies []candidate
}

// Choose looks for an agent in the stores of one moment of a cluster, by peer. missing counts
// the members whose stores are not among them.
func Choose(name string, stores map[string]Store, missing int) (*Choice, error) {
	var s survey
	for _, peer := range slices.Sorted(maps.Keys(stores)) {
		record, err := readRecord(stores[peer], name)
		if err != nil {
			return nil, fmt.Errorf("peer %s: %w", peer, err)
		}
		s.add(peer, record)
	}
	birth := max(s.known.Born.Birth, s.newest.Birth)
	s.copies = slices.DeleteFunc(s.copies, func(c candidate) bool { return c.position.Stay.Birth != birth })
	stopped := fault.New(fault.UnknownAgent, "agent %q had stopped, or was lost, when the backup was taken", name)
	switch {
	case birth == 0:
		return nil, fault.New(fault.UnknownAgent, "the backup has no agent named %q", name)
	case birth <= s.known.Ended():
		return nil, stopped
	case wire.LevelOf(&s.known) == agentrt.Memory && !slices.ContainsFunc(s.copies, candidate.durable):
		return nil, fault.New(fault.NotFound, "agent %q is a memory agent, and no backup has those; export it from the running cluster", name)
	case len(s.copies) == 0:
		return nil, fault.New(fault.NotFound, "agent %q was on a peer that is not in the backup", name)
	}
	best := slices.MaxFunc(s.copies, func(a, b candidate) int { return a.position.Compare(b.position) })
	state, err := Stored(stores[best.peer], name, birth)
	if errors.Is(err, ErrAbsent) {
		return nil, stopped
	}
	if err != nil {
		return nil, fmt.Errorf("peer %s: %w", best.peer, err)
	}
	return &Choice{State: state, Peer: best.peer, Doubt: s.doubt(best, missing)}, nil
}

func (c candidate) durable() bool { return c.replica != nil || c.header.Protect != agentrt.Memory }

func (s *survey) add(peer string, r *wire.Record) {
	s.known.Merge(r.Registration)
	s.learn(r.NewestStay())
	if r.Replica != nil {
		s.copies = append(s.copies, candidate{peer: peer, position: r.Replica.Position(), replica: r.Replica})
		s.learn(r.Replica.Stay.Counter)
	}
	for i := range r.Agents {
		if h := &r.Agents[i]; h.Birth == r.Tables.Mob.Birth && !h.Protect.Replicated() {
			s.copies = append(s.copies, candidate{peer: peer, position: protect.Position{Stay: r.Tables.Mob}, header: h})
		}
	}
}

func (s *survey) learn(stay addmemory.Counter) {
	if stay.After(s.newest) {
		s.newest = stay
	}
}

// doubt is empty if no step that had a receipt can be missing from a copy.
func (s *survey) doubt(best candidate, missing int) string {
	switch {
	case missing == 0:
		return ""
	case s.newest.After(best.position.Stay):
		return "it had gone on at a peer that is not in the backup"
	case best.replica == nil:
		if best.header.Leaving != nil {
			return "it was moving, perhaps to a peer that is not in the backup"
		}
		return ""
	}
	stay, holders := &best.replica.Stay, 0
	for _, c := range s.copies {
		if c.position.Stay == stay.Counter {
			holders++
		}
	}
	// Any one guard can go on alone, and so can any majority of a quorum.
	missing = min(missing, len(stay.Group())-holders)
	if missing >= stay.Majority() || stay.Guarded && missing > 0 {
		return "enough of its group is missing from the backup to have gone on without this copy"
	}
	return ""
}
