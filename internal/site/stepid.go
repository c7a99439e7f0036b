package site

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/fnv"

	"github.com/fpnode/fpnode/internal/delivery"
)

// A step may run before the one that caused it has committed, so its ID must not
// depend on anything that a crash can take back. A message's is its stream and
// number. A timer or notice is stored with its own, which is derived from its cause.

func streamID(stream delivery.Stream, seq uint64) (id [24]byte) {
	binary.BigEndian.PutUint64(id[:], stream.Opened)
	binary.BigEndian.PutUint64(id[8:], stream.Nonce)
	binary.BigEndian.PutUint64(id[16:], seq)
	return id
}

// derivedID is that of the one step that a cause leads to under a label.
func derivedID(cause [24]byte, label string) string {
	digest := sha256.Sum256(append(cause[:], label...))
	return string(digest[:len(cause)])
}

// freshID is for the next timer or notice, if that has no cause that a rerun would
// repeat. It must commit before its step runs.
func (a *agent) freshID() string {
	stay := a.n.Tables.Mob
	return derivedID([24]byte{}, fmt.Sprintln(a.n.key, a.n.s.boot, stay.Birth, stay.Epoch, stay.Branch, stay.Moves, a.Notices))
}

func (r *Run) messageID(b *delivery.Batch, m *delivery.Message) [24]byte {
	if b.Stream == (delivery.Stream{}) {
		return r.storedID(m.Key, m.Seq)
	}
	return streamID(b.Stream, m.Seq)
}

// storedID falls back on the serial number, for what was stored without an ID.
func (r *Run) storedID(stored string, serial uint64) (id [24]byte) {
	if copy(id[:], stored) > 0 {
		return id
	}
	h := fnv.New64a()
	_, _ = h.Write([]byte(r.Agent))
	return streamID(delivery.Stream{Opened: r.Stay.Birth, Nonce: h.Sum64()}, serial)
}
