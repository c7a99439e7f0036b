package site

import (
	"cmp"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// lettersFull reports whether the dead letters are at so many times their limit.
func (s *Site) lettersFull(times uint64) bool {
	return s.state.Letters >= times*uint64(s.bounds.Letters) || s.state.LetterBytes >= times*limit.LetterBytes
}

// undelivered is the dead letter of a message.
func (x *sender) undelivered(p *stream.Pending, cause *fault.Error) wire.Letter {
	letter := wire.Letter{
		Agent: x.target, Reason: cause.Error(), Body: p.Body, Traceparent: p.Traceparent,
		Key: p.Key, Birth: x.Birth, Cause: p.Fault, Spawn: p.Spawn, Sent: p.Accepted, Due: p.DueAt(),
	}
	if p.Provenance != nil {
		letter.Provenance = *p.Provenance
	}
	letter.From, letter.StepID = cmp.Or(letter.From, x.from()), x.stepID(p)
	if letter.StepID == "" && p.Sent && p.Key != "" {
		letter.StepID = keyedID(x.target, x.Birth, p.Key)
	}
	if p.Op == router.OpSpawn {
		letter.Body, letter.Spawn, letter.SpawnOnly = nil, string(p.Body), true
	}
	return letter
}

// undelivered is the dead letter of a timer.
func (t *timer) undelivered(to *agent, cause *fault.Error) wire.Letter {
	msg := t.message(to.n.key)
	letter := wire.Letter{
		Agent: to.n.key, Reason: cause.Error(), Body: t.Body, Traceparent: t.Traceparent, Key: t.Key, Birth: to.Birth, Sent: cmp.Or(t.FirstSet, t.Set),
		Provenance: router.Provenance{StepID: t.ID, From: msg.From, Type: uint8(msg.Type)},
	}
	if t.name != checkpointTimer {
		letter.Due = cmp.Or(t.FirstAt, t.At)
	}
	return letter
}

// returnForked makes dead letters of the messages in a copy that has lost a fork. The
// other side may have them too.
func (a *agent) returnForked() {
	s := a.n.s
	cause := fault.New(fault.OutcomeUnknown, "agent %q forked, and this was in the copy on peer %s, which was stopped", a.n.key, s.roster.name(s.self.Site))
	for _, x := range a.sortedSenders() {
		for _, p := range x.Queue() {
			s.deadLetter(x.undelivered(p, cause))
		}
	}
	for _, t := range a.timers.list {
		if t.delayed() {
			s.deadLetter(t.undelivered(a, cause))
		}
	}
}

// resend makes a dead letter a message again. One without a key gets one, so that the
// resend itself can be repeated.
func (s *Site) resend(letter *wire.Letter) (m router.Message, spawn string) {
	m = router.Message{
		Durable: true, Body: letter.Body, Traceparent: letter.Traceparent, Fault: letter.Cause,
		Key: cmp.Or(letter.Key, wire.ResendKeyPrefix+letter.ID), Provenance: new(letter.Provenance),
	}
	if letter.Due.After(s.wall) && agentrt.MessageType(letter.Type) == agentrt.Request {
		m.Due = uint64(letter.Due.UnixNano())
	}
	return m, letter.Spawn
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

// keepLetter has no limit. A letter takes the place of what was stored already, and the
// sources of new ones are held back once there are too many.
func (s *Site) keepLetter(letter *wire.Letter) { s.setLetter(letter.ID, s.letter(letter.ID), letter) }

func (s *Site) letterID() string {
	s.lettered = latest(s.wall, s.lettered.Add(time.Nanosecond))
	return wire.LetterID(s.lettered, s.boot)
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
		s.charge(len(write.Value))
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
