package site

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/fnv"

	"github.com/fpnode/fpnode/router"
)

// A step may run before the one that caused it has committed, so its ID must not
// depend on anything that a crash can take back. A message's is its stream and
// number, or else its idempotency key. A timer or notice is stored with its own, which
// is derived from its cause.
type stepID = [24]byte

func streamID(stream router.Stream, seq uint64) (id stepID) {
	binary.BigEndian.PutUint64(id[:], stream.Opened)
	binary.BigEndian.PutUint64(id[8:], stream.Nonce)
	binary.BigEndian.PutUint64(id[16:], seq)
	return id
}

// derivedID is that of the one step that a cause leads to under a label.
func derivedID(cause stepID, label string) string {
	digest := sha256.Sum256(append(cause[:], label...))
	return string(digest[:len(cause)])
}

func keyedID(agent string, birth uint64, key string) string {
	// A name has no zero byte, so this cannot be read in two ways.
	return derivedID(streamID(router.Stream{}, birth), agent+"\x00"+key)
}

// freshID is for the next timer or notice, if that has no cause that a rerun would
// repeat. It must commit before its step runs.
func (a *agent) freshID() string {
	stay := a.n.entry.Stay()
	return derivedID(stepID{}, fmt.Sprintln(a.n.key, a.n.s.engine.Boot(), stay.Birth, stay.Epoch, stay.Branch, stay.Moves, a.Notices))
}

func (r *Run) messageID(b *router.Batch, m *router.Message) stepID {
	switch {
	case b.Stream == (router.Stream{}):
		return r.storedID(m.Key, m.Seq)
	case m.Provenance != nil && m.Provenance.StepID != "":
		return r.storedID(m.Provenance.StepID, 0)
	case m.Key != "":
		return r.storedID(keyedID(r.Agent, r.Stay.Birth, m.Key), 0)
	default:
		return streamID(b.Stream, m.Seq)
	}
}

// stepIDs is those of the run's first steps.
func (r *Run) stepIDs(most int) (ids []stepID) {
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

// storedID falls back on the serial number, for what was stored without an ID.
func (r *Run) storedID(stored string, serial uint64) (id stepID) {
	if copy(id[:], stored) > 0 {
		return id
	}
	h := fnv.New64a()
	_, _ = h.Write([]byte(r.Agent))
	return streamID(router.Stream{Opened: r.Stay.Birth, Nonce: h.Sum64()}, serial)
}
