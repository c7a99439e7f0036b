package wire

import (
	"fmt"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/router"
)

// Failure is a step that has failed, and will be tried again.
type Failure struct {
	// Type and From are those of its message.
	Type agentrt.MessageType
	From string
	// Since is when its time began to run out, and Last when it was last tried.
	Since, Last time.Time
	Tries       uint64
	Reason      string
	// Aside is an operator's word that the next try is the last.
	Aside bool
}

// Suspects is the steps of an agent that may have killed a host.
type Suspects struct {
	Steps []Suspect
	// Changed is when they last did.
	Changed time.Time
}

// Suspect is one of them.
type Suspect struct {
	ID string
	// Deaths counts the crashes during which it was Running.
	Deaths  uint64
	Running bool
}

// Letter is a message that ended without a receipt or anyone to tell.
type Letter struct {
	// ID begins with the time at which it did: see LetterTime.
	ID     string
	Agent  string
	Reason string
	Body   []byte
	// Briefcase is set if Body is not a message, but an agent's folders in JSON.
	Briefcase   bool
	Traceparent string
	// Key is its idempotency key, which only the agent of this Birth can know, if that is set.
	Key   string
	Birth uint64
	router.Provenance
	// Cause is the Err of a refusal.
	Cause *fault.Error
	// Spawn is the agent to start if there is none. With SpawnOnly there is no message.
	Spawn     string
	SpawnOnly bool
	// Sent is when it was accepted or set, and Due when it was to be handled, if later.
	Sent, Due time.Time
}

// ResendKeyPrefix and its ID make the key under which a letter without one is resent.
const ResendKeyPrefix = "letter:"

// LetterID is unique if no start of any peer uses one time twice. IDs sort by time.
func LetterID(at time.Time, boot uint64) string {
	return fmt.Sprintf("%016x%016x", at.UnixNano(), boot)
}

// LetterTime is the time in a letter's ID.
func LetterTime(id string) time.Time {
	nanoseconds, _ := strconv.ParseInt(id[:min(len(id), 16)], 16, 64)
	return time.Unix(0, nanoseconds)
}

// The formats of a FailurePart, of a SuspectsPart and of a dead letter.
var (
	FailureFormat  = Format[Failure]{failureFields}
	SuspectsFormat = Format[Suspects]{suspectsFields}
	LetterFormat   = Format[Letter]{letterFields}
)

func failureFields(c *codec, v *Failure) {
	number(c, 1, &v.Type)
	text(c, 2, &v.From)
	instant(c, 3, &v.Since)
	instant(c, 4, &v.Last)
	number(c, 5, &v.Tries)
	text(c, 6, &v.Reason)
	flag(c, 7, &v.Aside)
}

func suspectsFields(c *codec, v *Suspects) {
	list(c, 1, &v.Steps, func(c *codec, v *Suspect) {
		text(c, 1, &v.ID)
		number(c, 2, &v.Deaths)
		flag(c, 3, &v.Running)
	})
	instant(c, 3, &v.Changed)
}

func letterFields(c *codec, v *Letter) {
	text(c, 1, &v.ID)
	text(c, 2, &v.Agent)
	text(c, 3, &v.Reason)
	blob(c, 4, &v.Body)
	flag(c, 5, &v.Briefcase)
	traceparent(c, 6, &v.Traceparent)
	text(c, 7, &v.Key)
	group(c, 8, &v.Provenance, provenanceFields)
	optional(c, 9, &v.Cause, faultFields)
	text(c, 10, &v.Spawn)
	flag(c, 11, &v.SpawnOnly)
	instant(c, 12, &v.Sent)
	instant(c, 13, &v.Due)
	number(c, 14, &v.Birth)
}
