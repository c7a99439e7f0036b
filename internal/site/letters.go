package site

import (
	"fmt"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// lettersFull reports whether the dead letters are at so many times their limit.
func (s *Site) lettersFull(times uint64) bool {
	return s.state.Letters >= times*limit.Letters || s.state.LetterBytes >= times*limit.LetterBytes
}

// undelivered is the dead letter of a message.
func undelivered(to string, cause *fault.Error, m *delivery.Message) wire.Letter {
	if m.Op == delivery.OpSpawn {
		// Its body is the runtime's own, and a resend must not hand that to a handler.
		return wire.Letter{Agent: to, Reason: cause.Error() + "; this was a spawn, not a message", Traceparent: m.Traceparent}
	}
	return wire.Letter{Agent: to, Reason: cause.Error(), Body: m.Body, Traceparent: m.Traceparent}
}

// undelivered is the dead letter of a timer.
func (t *timer) undelivered(to string, cause *fault.Error) wire.Letter {
	return undelivered(to, cause, &delivery.Message{Body: t.Body, Traceparent: t.Traceparent})
}

// keep makes a dead letter that commits with the agent's other changes.
func (a *agent) keep(letter wire.Letter) {
	if a.replica == nil {
		a.n.s.deadLetter(letter)
		return
	}
	letter.ID = a.n.s.letterID()
	a.addLetter(&letter)
	a.save(wire.PartKey{Class: wire.LetterPart, Text: letter.ID})
	a.post(&letter)
}

func (a *agent) addLetter(letter *wire.Letter) {
	if a.letters == nil {
		a.letters = map[string]*wire.Letter{}
	}
	a.letters[letter.ID] = letter
}

// deadLetter stores what can go nowhere, in the next commit.
func (s *Site) deadLetter(letter wire.Letter) {
	letter.ID = s.letterID()
	s.keepLetter(&letter)
}

func (s *Site) keepLetter(letter *wire.Letter) {
	if s.lettersFull(2) {
		s.stats.LettersDropped++
		return
	}
	s.setLetter(letter.ID, s.letter(letter.ID), letter)
}

// letterID sorts by time.
func (s *Site) letterID() string {
	return fmt.Sprintf("%016x%08x", s.wall.UnixNano(), s.random.Uint32())
}

// setLetter replaces one letter with another. Either may be nil.
func (s *Site) setLetter(id string, old, letter *wire.Letter) {
	write := Write{Key: []byte(wire.LetterPrefix + id)}
	if old != nil {
		s.state.Letters--
		s.state.LetterBytes -= uint64(len(old.Body))
	}
	if letter != nil {
		s.state.Letters++
		s.state.LetterBytes += uint64(len(letter.Body))
		write.Value = wire.LetterFormat.Encode(letter)
	}
	if s.letters == nil {
		s.letters = map[string]unsyncedLetter{}
	}
	s.writes, s.letters[id] = append(s.writes, write), unsyncedLetter{letter, s.issued + 1}
	s.commitSoon()
}

// unsyncedLetter is a change that the store may not show yet.
type unsyncedLetter struct {
	letter *wire.Letter
	commit uint64
}

func (s *Site) letter(id string) *wire.Letter {
	if unsynced, found := s.letters[id]; found {
		return unsynced.letter
	}
	return read(s, wire.LetterPrefix+id, wire.LetterFormat)
}

func (s *Site) requestLetter(r *Request) {
	id, result := r.Drop, Result{Call: r.Call}
	if r.Keep != nil {
		id = r.Keep.ID
	}
	switch old := s.letter(id); {
	case r.Keep == nil && old == nil:
		result.Fault = fault.New(fault.NotFound, "there is no dead letter %.64q", id)
	case r.Keep != nil && (s.phase >= Leaving || s.lettersFull(2)):
		result.Fault = fault.New(fault.Overloaded, "peer %s can take no more dead letters", s.roster.name(s.self.Site))
	default:
		s.setLetter(id, old, r.Keep)
	}
	g := &gate{}
	s.shut(g)
	s.answer(g, result)
}
