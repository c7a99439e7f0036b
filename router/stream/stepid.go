package stream

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/fpnode/fpnode/router"
)

// StepID is the same in every run of one step.
//
// A step may run before the one that caused it has committed, so its ID must not
// depend on anything that a crash can take back. A message's is its stream and
// number, or else its idempotency key. A timer or notice is stored with its own, which
// is derived from its cause.
type StepID = [24]byte

// MessageID is that of a message without a key.
func MessageID(stream router.Stream, seq uint64) (id StepID) {
	binary.BigEndian.PutUint64(id[:], stream.Opened)
	binary.BigEndian.PutUint64(id[8:], stream.Nonce)
	binary.BigEndian.PutUint64(id[16:], seq)
	return id
}

// DerivedID is that of the one step that a cause leads to under a label, as it is stored.
func DerivedID(cause StepID, label string) string {
	digest := sha256.Sum256(append(cause[:], label...))
	return string(digest[:len(cause)])
}

// KeyedID is that of every message with one key to one birth of an agent, as it is stored.
func KeyedID(agent string, birth uint64, key string) string {
	// A name has no zero byte, so this cannot be read in two ways.
	return DerivedID(MessageID(router.Stream{}, birth), agent+"\x00"+key)
}
