package node

import (
	"context"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/wire"
)

// Letter is a message that was accepted and could not be delivered.
type Letter struct {
	ID     string `json:"id"`
	Agent  string `json:"agent"`
	Reason string `json:"reason"`
	// Time is when it became a dead letter.
	Time time.Time `json:"time"`
	// InDoubt is set if the message may have taken effect.
	InDoubt bool `json:"in_doubt,omitempty"`
	// Type is empty for an ordinary message.
	Type MessageType `json:"type,omitempty"`
	// From is the peer or the agent that sent it, or the name of a timer.
	From string `json:"from,omitempty"`
	// Key is its idempotency key, if any.
	Key string `json:"key,omitempty"`
	// Sent is when it was accepted or set, and Due when a timer or delayed message was.
	Sent time.Time `json:"sent,omitzero"`
	Due  time.Time `json:"due,omitzero"`
	Body []byte    `json:"body"`
	// Size is the length of the stored body. Body is cut at MaxMessageBytes, which
	// only the briefcase of an outranked agent can pass.
	Size int `json:"size"`
	// Briefcase is set if Body is no message, but that agent's folders in JSON.
	Briefcase bool `json:"briefcase,omitempty"`
	// Traceparent is the one that the message had, if any.
	Traceparent string `json:"traceparent,omitempty"`
}

// MessageType says why a step was to run: timer, checkpoint, answer, send_refused,
// spawn_refused or move_refused. A dead letter may also be a spawn.
type MessageType string

var messageTypes = map[agentrt.MessageType]MessageType{
	agentrt.Timer: "timer", agentrt.Checkpoint: "checkpoint", agentrt.Answer: "answer",
	agentrt.SendRefused: "send_refused", agentrt.SpawnRefused: "spawn_refused", agentrt.MoveRefused: "move_refused",
}

func letterOf(e *admin.Letter) Letter {
	letter := Letter{
		ID: e.ID, Agent: e.Agent, Reason: e.Reason, Time: wire.LetterTime(e.ID).UTC(), InDoubt: e.InDoubt(),
		Type: messageTypes[agentrt.MessageType(e.Type)], From: e.From, Key: e.Key, Sent: e.Sent.UTC(), Due: e.Due.UTC(),
		Body: e.Body, Size: e.Size, Briefcase: e.Briefcase, Traceparent: e.Traceparent,
	}
	if e.SpawnOnly {
		letter.Type = "spawn"
	}
	// In JSON, nil would be null rather than an empty string.
	if letter.Body == nil {
		letter.Body = []byte{}
	}
	return letter
}

// LetterList is a page of dead letters, oldest first.
type LetterList struct {
	Letters []Letter `json:"letters"`
	// Next is set while more remain.
	Next string `json:"next,omitempty"`
	// Unreachable names the peers that did not answer, whose letters are missing.
	Unreachable []string `json:"unreachable,omitempty"`
}

// DeadLetters lists those of the whole cluster. A page also ends after 8 MiB.
func (n *Node) DeadLetters(ctx context.Context, page Page) (LetterList, error) {
	stretch, err := page.toRange()
	if err != nil {
		return LetterList{}, err
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	found, err := n.admin.Letters(ctx, stretch)
	if err != nil {
		return LetterList{}, err
	}
	list := LetterList{Letters: make([]Letter, len(found.Items)), Next: cursorAfter(found.Next), Unreachable: found.Unreachable}
	for i := range found.Items {
		list.Letters[i] = letterOf(&found.Items[i])
	}
	return list, nil
}

// ResendLetter sends a dead letter to its agent again, as Send would, and then drops
// it. The handler sees the message as it was, with its type, sender and step ID. It
// takes effect once, however often it is repeated. If it fails again, it becomes a new
// letter.
//
// A letter that may have taken effect, and has no idempotency key that its agent must still
// know, is refused with fault.Conflict.
func (n *Node) ResendLetter(ctx context.Context, id string) error {
	return n.resendLetter(ctx, id, false)
}

// ForceResendLetter is ResendLetter, even if the message may then take effect twice.
func (n *Node) ForceResendLetter(ctx context.Context, id string) error {
	return n.resendLetter(ctx, id, true)
}

func (n *Node) resendLetter(ctx context.Context, id string, force bool) error {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	return n.admin.ResendLetter(ctx, id, force)
}

// DropLetter deletes a dead letter, whichever peer keeps it.
func (n *Node) DropLetter(ctx context.Context, id string) error {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	return n.admin.DropLetter(ctx, id)
}
