package site

import (
	"cmp"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// lettersFull reports whether the dead letters are at so many times their limit.
func (s *Site) lettersFull(times uint64) bool {
	return s.state.Letters >= times*uint64(s.engine.Bounds.Letters) || s.state.LetterBytes >= times*limit.LetterBytes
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
	cause := fault.New(fault.OutcomeUnknown, "agent %q forked, and this was in the copy on peer %s, which was stopped", a.n.key, s.roster.Name(s.engine.Self.Site))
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
	if letter.Due.After(s.engine.Wall()) && agentrt.MessageType(letter.Type) == agentrt.Request {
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
	s.lettered = engine.Latest(s.engine.Wall(), s.lettered.Add(time.Nanosecond))
	return wire.LetterID(s.lettered, s.engine.Boot())
}

// setLetter replaces one letter with another. Either may be nil.
func (s *Site) setLetter(id string, old, letter *wire.Letter) {
	write := engine.Write{Key: []byte(wire.LetterPrefix + id)}
	if old != nil {
		s.state.Letters--
		s.state.LetterBytes -= uint64(len(old.Body))
	}
	if letter != nil {
		s.state.Letters++
		s.state.LetterBytes += uint64(len(letter.Body))
		write.Value = wire.LetterFormat.Encode(letter)
		s.engine.Charge(len(write.Value))
	}
	if s.letters == nil {
		s.letters = map[string]unsyncedLetter{}
	}
	s.engine.Write(write)
	s.letters[id] = unsyncedLetter{letter, s.engine.CommitSoon()}
}

// unsyncedLetter is a change that the store may not show yet.
type unsyncedLetter struct {
	letter *wire.Letter
	stored engine.Gate
}

func (s *Site) letter(id string) *wire.Letter {
	if unsynced, found := s.letters[id]; found {
		return unsynced.letter
	}
	return engine.Read(s.engine, wire.LetterPrefix+id, wire.LetterFormat)
}

func (op KeepLetter) start(s *Site, r *Request) error {
	result := engine.Result{Call: r.Call}
	if s.roster.Phase() >= members.Leaving || s.lettersFull(2) {
		result.Fault = fault.New(fault.Overloaded, "peer %s can take no more dead letters", s.roster.Name(s.engine.Self.Site))
	} else {
		s.keepLetter(op.Letter)
	}
	s.engine.Answer(s.engine.NewGate(), result)
	return nil
}

func (op DropLetter) start(s *Site, r *Request) error {
	result := engine.Result{Call: r.Call}
	if old := s.letter(op.ID); old == nil {
		result.Fault = fault.New(fault.NotFound, "there is no dead letter %.64q", op.ID)
	} else {
		s.setLetter(op.ID, old, nil)
	}
	s.engine.Answer(s.engine.NewGate(), result)
	return nil
}
