package node

import (
	"context"
	"errors"

	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// Letter is a message that was accepted and could not be delivered.
type Letter struct {
	ID     string `json:"id"`
	Agent  string `json:"agent"`
	Reason string `json:"reason"`
	Body   []byte `json:"body"`
	// Size is the length of the stored body. Body is cut at MaxMessageBytes, which
	// only the briefcase of an outranked agent can pass.
	Size int `json:"size"`
	// Briefcase is set if Body is no message, but that agent's folders in JSON.
	Briefcase bool `json:"briefcase,omitempty"`
	// Traceparent is the one that the message had, if any. A resend keeps it.
	Traceparent string `json:"traceparent,omitempty"`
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
	whole, unreachable, err := survey(ctx, n, peers, q.Count, func(ctx context.Context, m transport.Member) (part[Letter], error) {
		return n.fetchLetters(ctx, m, q, MaxMessageBytes)
	})
	if err != nil {
		return LetterList{}, err
	}
	for i, letter := range whole.Items {
		// In JSON, nil would be null rather than an empty string.
		if letter.Body == nil {
			whole.Items[i].Body = []byte{}
		}
	}
	return LetterList{Letters: append([]Letter{}, whole.Items...), Next: whole.next(), Unreachable: unreachable}, nil
}

// fetchLetters asks again for the rest of a first letter that fills a reply, until
// it has so many bytes of that.
func (n *Node) fetchLetters(ctx context.Context, member transport.Member, q question, bodyBytes int) (part[Letter], error) {
	theirs, err := ask[Letter](ctx, n, member, q)
	if err != nil || len(theirs.Items) == 0 {
		return theirs, err
	}
	for first := &theirs.Items[0]; len(first.Body) < min(first.Size, bodyBytes); {
		q.Count, q.Offset = 1, len(first.Body)
		rest, err := ask[Letter](ctx, n, member, q)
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

func (l Letter) key() string { return l.ID }
func (l Letter) weight() int {
	return l.Size + len(l.Agent) + len(l.Reason) + len(l.Traceparent) + itemOverhead
}
func (Letter) outranks(Letter) bool { return false }

// ownLetters reads one letter at a time, because each may be large.
func (n *Node) ownLetters(q question) (own part[Letter], _ error) {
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
		letter := excerpt(&stored[0], q.Offset)
		own.Items, after, weight = append(own.Items, letter), letter.ID, weight+letter.weight()
	}
	own.cut(q.Count)
	return own, nil
}

func (n *Node) ownLetter(q question) (own part[Letter], _ error) {
	value, err := n.store.Get([]byte(wire.LetterPrefix + q.Only))
	if err != nil || value == nil {
		return own, err
	}
	stored, err := wire.LetterFormat.Decode(value)
	if err != nil {
		return own, err
	}
	return part[Letter]{Items: []Letter{excerpt(stored, q.Offset)}}, nil
}

// excerpt has as much of the body, from an offset, as fits a reply.
func excerpt(l *wire.Letter, offset int) Letter {
	body := l.Body[min(offset, len(l.Body)):]
	return Letter{
		ID: l.ID, Agent: l.Agent, Reason: l.Reason, Body: body[:min(len(body), pageBytes)], Size: len(l.Body),
		Briefcase: l.Briefcase, Traceparent: l.Traceparent,
	}
}
