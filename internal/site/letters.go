package site

import (
	"cmp"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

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
	for _, letter := range a.outboxes.Letters(cause) {
		s.letters.Add(letter)
	}
	for _, t := range a.timers.list {
		if t.delayed() {
			s.letters.Add(t.undelivered(a, cause))
		}
	}
}

// keep makes a dead letter that commits with the agent's other changes.
func (a *agent) keep(letter wire.Letter) {
	if a.replica == nil {
		a.n.s.letters.Add(letter)
		return
	}
	letter.ID = a.n.s.letters.NewID()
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

func (op KeepLetter) start(s *Site, r *Request) error {
	result := engine.Result{Call: r.Call}
	if s.roster.Phase() >= members.Leaving || s.letters.Overfull() {
		result.Fault = fault.New(fault.Overloaded, "peer %s can take no more dead letters", s.roster.Name(s.engine.Self.Site))
	} else {
		s.letters.Put(op.Letter)
	}
	s.engine.Answer(s.engine.NewGate(), result)
	return nil
}

func (op DropLetter) start(s *Site, r *Request) error {
	result := engine.Result{Call: r.Call}
	if !s.letters.Drop(op.ID) {
		result.Fault = fault.New(fault.NotFound, "there is no dead letter %.64q", op.ID)
	}
	s.engine.Answer(s.engine.NewGate(), result)
	return nil
}
