package host

import (
	"fmt"
	"hash/fnv"

	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// freshID is for the next timer or notice, if that has no cause that a rerun would
// repeat. It must commit before its step runs.
func (a *Agent) freshID() string {
	stay := a.entry.Stay()
	return stream.DerivedID(stream.StepID{}, fmt.Sprintln(a.name, a.engine.Boot(), stay.Birth, stay.Epoch, stay.Branch, stay.Moves, a.header.Notices))
}

func (r *Run) messageID(b *router.Batch, m *router.Message) stream.StepID {
	switch {
	case b.IsNotice():
		return r.storedID(m.Key, m.Seq)
	case m.Provenance != nil && m.Provenance.StepID != "":
		return r.storedID(m.Provenance.StepID, 0)
	case m.Key != "":
		return r.storedID(stream.KeyedID(r.Agent, r.Stay.Birth, m.Key), 0)
	default:
		return stream.MessageID(b.Stream, m.Seq)
	}
}

// stepIDs is those of the run's first steps.
func (r *Run) stepIDs(most int) (ids []stream.StepID) {
	for _, t := range r.timers[:min(most, len(r.timers))] {
		ids = append(ids, r.storedID(t.ID, t.Serial))
	}
	for _, b := range r.batches {
		for i := range b.Messages[:min(most-len(ids), len(b.Messages))] {
			ids = append(ids, r.messageID(b, &b.Messages[i]))
		}
	}
	return ids
}

// storedID falls back on the serial number, for what store format 1 kept without an ID.
func (r *Run) storedID(stored string, serial uint64) (id stream.StepID) {
	if copy(id[:], stored) > 0 {
		return id
	}
	h := fnv.New64a()
	_, _ = h.Write([]byte(r.Agent))
	return stream.MessageID(router.Stream{Opened: r.Stay.Birth, Nonce: h.Sum64()}, serial)
}
