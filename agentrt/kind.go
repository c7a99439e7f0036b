package agentrt

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Kind is an agent's code. It must keep all that lasts in the briefcase, and
// must not use step after it has returned.
type Kind func(step *Step, msg Message) error

// Kinds names the code that a peer can run. An agent can move only to a peer
// that has its kind.
type Kinds map[string]Kind

// Message is what a step handles.
type Message struct {
	Type MessageType
	// From is the agent or the peer that sent a Request. For the other types it
	// is the agent or the peer that the earlier step had named.
	From string
	// Body must not be changed.
	Body []byte
	// AskID is what [Step.Ask] returned, in the Answer or SendRefused for that question.
	AskID string
	// Err is the cause of a refusal. It matches a fault.Code under errors.Is.
	Err error
	// Traceparent is the W3C traceparent that came with the message, or that the step
	// which caused this one had. It is empty if there is none. See [Step.SetTraceparent].
	Traceparent string
}

// MessageType says why a step runs. An agent that never sends, spawns, sets a
// timer or moves itself gets only requests.
type MessageType uint8

// The types of message.
const (
	// Request is a message that someone sent to this agent.
	Request MessageType = iota
	// Answer carries the reply to a Step.Ask.
	Answer
	// SendRefused returns the body of a Step.Send or Step.Ask that failed.
	SendRefused
	// SpawnRefused reports that a Step.Spawn failed.
	SpawnRefused
	// MoveRefused reports that a Step.MoveTo failed. The agent has not moved.
	MoveRefused
	// Timer is a Step.After that has run out. From is the timer's name.
	Timer
	// Checkpoint is the step that a Step.Checkpoint asked for, with its body.
	Checkpoint
	// Recovery goes to a kind's recovery action, never to its handler, as the first
	// step after a takeover. From is the peer that failed, and Err says how. If the
	// step after a Step.Checkpoint had not committed, it is dropped, since it may have
	// begun, and Body is its body.
	Recovery
)

// CheckName returns an agent's name in the form in which names are compared,
// Unicode NFC, or what is wrong with it.
func CheckName(name string) (string, error) {
	if plain(name) {
		return name, nil
	}
	if !utf8.ValidString(name) {
		return "", fault.New(fault.Invalid, "the agent name %.64q is not UTF-8", name)
	}
	name = norm.NFC.String(name)
	switch {
	case name == "" || len(name) > limit.NameBytes:
		return "", fault.New(fault.Invalid, "an agent's name has 1 to %d bytes, not %d", limit.NameBytes, len(name))
	case name == "." || name == "..":
		return "", fault.New(fault.Invalid, "%q cannot be an agent's name", name)
	case strings.ContainsFunc(name, unicode.IsControl):
		return "", fault.New(fault.Invalid, "the agent name %q has a control character", name)
	}
	return name, nil
}

// plain is the fast path for ASCII names, since one is checked with every message.
func plain(name string) bool {
	for i := range len(name) {
		if name[i] < ' ' || name[i] > '~' {
			return false
		}
	}
	return name != "" && name[0] != '.' && len(name) <= limit.NameBytes
}
