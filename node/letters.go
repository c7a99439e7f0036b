package node

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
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

// excerpt is a stored letter, with as much of its body as has been read.
type excerpt struct {
	wire.Letter
	Size int
}

func (e *excerpt) public() Letter {
	letter := Letter{
		ID: e.ID, Agent: e.Agent, Reason: e.Reason, Time: wire.LetterTime(e.ID).UTC(), InDoubt: e.inDoubt(),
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

func (e *excerpt) inDoubt() bool {
	code, _, _ := strings.Cut(e.Reason, ":")
	return code == string(fault.OutcomeUnknown) || code == string(fault.AgentLost)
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
	q, err := newQuestion(letterList, page)
	if err != nil {
		return LetterList{}, err
	}
	peers, err := n.roster.Load().current("")
	if err != nil {
		return LetterList{}, err
	}
	whole, unreachable, err := survey(ctx, n, peers, q.Count, func(ctx context.Context, m transport.Member) (part[excerpt], error) {
		return n.fetchLetters(ctx, m, q, MaxMessageBytes)
	})
	if err != nil {
		return LetterList{}, err
	}
	list := LetterList{Letters: make([]Letter, len(whole.Items)), Next: whole.next(), Unreachable: unreachable}
	for i := range whole.Items {
		list.Letters[i] = whole.Items[i].public()
	}
	return list, nil
}

// fetchLetters asks again for the rest of a first letter that fills a reply, until
// it has so many bytes of that.
func (n *Node) fetchLetters(ctx context.Context, member transport.Member, q question, bodyBytes int) (part[excerpt], error) {
	theirs, err := ask[excerpt](ctx, n, member, q)
	if err != nil || len(theirs.Items) == 0 {
		return theirs, err
	}
	for first := &theirs.Items[0]; len(first.Body) < min(first.Size, bodyBytes); {
		q.Count, q.Offset = 1, len(first.Body)
		rest, err := ask[excerpt](ctx, n, member, q)
		if err != nil {
			return theirs, err
		}
		if len(rest.Items) == 0 || rest.Items[0].ID != first.ID || len(rest.Items[0].Body) == 0 {
			return theirs, errors.New("its dead letters changed while they were read")
		}
		first.Body = append(first.Body, rest.Items[0].Body...)
	}
	return theirs, nil
}

func (e excerpt) key() string { return e.ID }
func (e excerpt) weight() int {
	return e.Size + len(e.Agent) + len(e.Reason) + len(e.Traceparent) + len(e.Key) + len(e.From) + len(e.Spawn) + 2*itemOverhead
}
func (excerpt) outranks(excerpt) bool { return false }

// ownLetters reads one letter at a time, because each may be large.
func (n *Node) ownLetters(q question) (own part[excerpt], _ error) {
	if q.Only != "" {
		return n.ownLetter(q)
	}
	for after, weight := q.After, 0; len(own.Items) <= q.Count && (len(own.Items) < 2 || weight <= pageBytes); {
		stored, err := site.DeadLetters(n.store, after, 1)
		if err != nil {
			return own, err
		}
		if len(stored) == 0 {
			break
		}
		letter := excerptOf(stored[0], q.Offset)
		own.Items, after, weight = append(own.Items, letter), letter.ID, weight+letter.weight()
	}
	own.cut(q.Count)
	return own, nil
}

func (n *Node) ownLetter(q question) (own part[excerpt], _ error) {
	value, err := n.store.Get([]byte(wire.LetterPrefix + q.Only))
	if err != nil || value == nil {
		return own, err
	}
	stored, err := wire.LetterFormat.Decode(value)
	if err != nil {
		return own, err
	}
	return part[excerpt]{Items: []excerpt{excerptOf(*stored, q.Offset)}}, nil
}

// excerptOf has as much of the body, from an offset, as fits a reply.
func excerptOf(letter wire.Letter, offset int) excerpt {
	size, body := len(letter.Body), letter.Body[min(offset, len(letter.Body)):]
	letter.Body = body[:min(len(body), pageBytes)]
	return excerpt{letter, size}
}
