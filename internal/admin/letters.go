package admin

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// Letter is a dead letter, with as much of its body as has been read.
type Letter struct {
	wire.Letter
	// Size is that of the whole body.
	Size int
}

// InDoubt reports whether the message may have taken effect.
func (l *Letter) InDoubt() bool {
	code, _, _ := strings.Cut(l.Reason, ":")
	return code == string(fault.OutcomeUnknown) || code == string(fault.AgentLost)
}

// excerpt has as much of the body, from an offset, as fits a reply.
func excerpt(letter wire.Letter, offset uint) Letter {
	size, body := len(letter.Body), letter.Body[min(offset, uint(len(letter.Body))):]
	letter.Body = body[:min(len(body), pageBytes)]
	return Letter{letter, size}
}

var letterList = list[Letter]{
	key: func(l Letter) string { return l.ID },
	weight: func(l Letter) int {
		return l.Size + len(l.Agent) + len(l.Reason) + len(l.Traceparent) + len(l.Key) + len(l.From) + len(l.Spawn) + 2*itemOverhead
	},
}

var listLetters = query("letters", func(s *Service, r Range) (letters part[Letter], err error) {
	letters = letterList.collect(r.Count, func(yield func(Letter) bool) {
		err = site.DeadLetters(s.Store, r.After, func(stored *wire.Letter) bool { return yield(excerpt(*stored, 0)) })
	})
	return letters, err
})

type letterQuery struct {
	ID     string
	Offset uint
}

// readLetter answers with no ID if the peer has no such letter.
var readLetter = query("letter", func(s *Service, q letterQuery) (Letter, error) {
	value, err := s.Store.Get([]byte(wire.LetterPrefix + q.ID))
	if err != nil || value == nil {
		return Letter{}, err
	}
	stored, err := wire.LetterFormat.Decode(value)
	if err != nil {
		return Letter{}, err
	}
	return excerpt(*stored, q.Offset), nil
})

// Letters lists the dead letters of the whole cluster.
func (s *Service) Letters(ctx context.Context, r Range) (Page[Letter], error) {
	return letterList.page(s, s.Members().Current(), r, func(m transport.Member, r Range) (part[Letter], error) {
		return s.fetchLetters(ctx, m.ID, r, limit.MessageBytes)
	})
}

// fetchLetters has so many bytes of the first letter, which alone can overflow a reply.
func (s *Service) fetchLetters(ctx context.Context, from peer.ID, r Range, bodyBytes int) (part[Letter], error) {
	theirs, err := listLetters.ask(ctx, s, from, r)
	if err != nil || len(theirs.Items) == 0 {
		return theirs, err
	}
	return theirs, s.fetchBody(ctx, from, &theirs.Items[0], bodyBytes)
}

func (s *Service) fetchBody(ctx context.Context, from peer.ID, letter *Letter, bodyBytes int) error {
	for len(letter.Body) < min(letter.Size, bodyBytes) {
		rest, err := readLetter.ask(ctx, s, from, letterQuery{letter.ID, uint(len(letter.Body))})
		if err != nil {
			return err
		}
		if len(rest.Body) == 0 {
			return errors.New("its dead letters changed while they were read")
		}
		letter.Body = append(letter.Body, rest.Body...)
	}
	return nil
}

// findLetter reads at least so many bytes of the body. A letter has two holders
// if a peer failed while handing it over.
func (s *Service) findLetter(ctx context.Context, id string, bodyBytes int) (letter Letter, holders []transport.Member, _ error) {
	if id == "" || len(id) > limit.KeyBytes {
		return letter, nil, fault.New(fault.Invalid, "%.64q is not the ID of a dead letter; `fpnode dead-letters` lists them", id)
	}
	fetch := func(m transport.Member) (Letter, error) {
		theirs, err := readLetter.ask(ctx, s, m.ID, letterQuery{ID: id})
		if err == nil {
			err = s.fetchBody(ctx, m.ID, &theirs, bodyBytes)
		}
		return theirs, err
	}
	unreachable := gather(s.Members().Current(), fetch, func(m transport.Member, theirs Letter) {
		if theirs.ID != "" {
			letter, holders = theirs, append(holders, m)
		}
	})
	switch err := s.Stopped(); {
	case err != nil || len(holders) > 0:
		return letter, holders, err
	case len(unreachable) > 0:
		return letter, nil, wait.Explain(ctx, fault.New(fault.Unavailable, "no peer that answers has the dead letter %.64q; there is no answer from %s", id, strings.Join(unreachable, ", ")))
	}
	return letter, nil, fault.New(fault.NotFound, "there is no dead letter %.64q; `fpnode dead-letters` lists them", id)
}

// DropLetter deletes a dead letter, whichever peer keeps it.
func (s *Service) DropLetter(ctx context.Context, id string) error {
	_, holders, err := s.findLetter(ctx, id, 0)
	if err != nil {
		return err
	}
	return s.dropAt(ctx, holders, id)
}

var dropLetter = command("drop-letter", func(s *Service, ctx context.Context, _ peer.ID, id string) (done bool, _ error) {
	return true, s.dropOwn(ctx, id)
})

func (s *Service) dropAt(ctx context.Context, holders []transport.Member, id string) error {
	for _, m := range holders {
		if _, err := dropLetter.ask(ctx, s, m.ID, id); err != nil {
			return wait.Explain(ctx, fault.New(fault.OutcomeUnknown, "peer %q may still keep the dead letter %s, and it is safe to try again: %v", m.Name, id, err))
		}
	}
	return nil
}

// dropOwn takes a letter that has gone already for dropped.
func (s *Service) dropOwn(ctx context.Context, ids ...string) error {
	drops := make([]site.Request, len(ids))
	for i, id := range ids {
		drops[i].Op = site.DropLetter{ID: id}
	}
	for _, err := range s.submitAll(ctx, drops) {
		if err != nil && !errors.Is(err, fault.NotFound) {
			return err
		}
	}
	return nil
}

// ErrNoneAlive says that there is nobody to hand over to.
var ErrNoneAlive = errors.New("no other peer is alive")

// HandOverLetters moves the first page of this peer's dead letters to another member.
func (s *Service) HandOverLetters(ctx context.Context) error {
	alive := slices.DeleteFunc(s.others(), func(m transport.Member) bool { return !s.Alive(m.ID) })
	if len(alive) == 0 {
		return ErrNoneAlive
	}
	taken, err := takeLetters.ask(ctx, s, alive[rand.IntN(len(alive))].ID, Range{Count: MaxPageItems})
	if err != nil {
		return err
	}
	return s.dropOwn(ctx, taken...)
}

// takeLetters stores a page of the caller's dead letters, and answers with their IDs. It
// fetches them, since one may outgrow any request.
var takeLetters = command("take-letters", func(s *Service, ctx context.Context, from peer.ID, r Range) (taken []string, _ error) {
	// The peer may still be starting.
	if _, err := s.stats(); err != nil {
		return nil, err
	}
	theirs, err := s.fetchLetters(ctx, from, r, math.MaxInt)
	if err != nil {
		return nil, err
	}
	keeps := make([]site.Request, len(theirs.Items))
	for i := range keeps {
		keeps[i].Op = site.KeepLetter{Letter: &theirs.Items[i].Letter}
	}
	for i, failure := range s.submitAll(ctx, keeps) {
		if failure == nil {
			taken = append(taken, theirs.Items[i].ID)
		}
		err = failure
	}
	if len(taken) > 0 {
		return taken, nil
	}
	return nil, err
})
