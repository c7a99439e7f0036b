package host

import (
	"cmp"
	"encoding/json"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// keepLetter makes a dead letter that commits with the agent's other changes.
func (a *Agent) keepLetter(letter wire.Letter) {
	dead := a.host.parts.Letters
	if a.group == nil {
		dead.Add(letter)
		return
	}
	letter.ID = dead.NewID()
	put(&a.letters, letter.ID, &letter)
	a.save(wire.LetterPart, letter.ID)
	a.postLetter(&letter)
}

// postLetter stores a protected agent's dead letter here once the step that made it has
// committed. Until then, and until the disk has it, the letter is part of the agent.
func (a *Agent) postLetter(letter *wire.Letter) {
	e := a.engine
	e.Once(a.gate(), func() {
		a.host.parts.Letters.Put(letter)
		e.Once(e.NewGate(), func() {
			delete(a.letters, letter.ID)
			a.save(wire.LetterPart, letter.ID)
			a.touch()
		})
	})
}

func (a *Agent) timerLetter(t *timer, cause *fault.Error) wire.Letter {
	msg := t.message(a.name)
	letter := wire.Letter{
		Agent: a.name, Reason: cause.Error(), Body: t.Body, Traceparent: t.Traceparent,
		Key: t.Key, Birth: a.header.Birth, Sent: cmp.Or(t.FirstSet, t.Set),
		Provenance: router.Provenance{StepID: t.ID, From: msg.From, Type: uint8(msg.Type)},
	}
	if t.name != checkpointTimer {
		letter.Due = cmp.Or(t.FirstAt, t.At)
	}
	return letter
}

// delayedLetters is a letter for each message that was put off.
func (a *Agent) delayedLetters(cause *fault.Error) (dead []wire.Letter) {
	for _, t := range a.timers.list {
		if t.delayed() {
			dead = append(dead, a.timerLetter(t, cause))
		}
	}
	return dead
}

func (a *Agent) noticeLetter(b *router.Batch, cause *fault.Error) wire.Letter {
	m := &b.Messages[0]
	letter := wire.Letter{Body: m.Body, Traceparent: m.Traceparent, Sent: m.DueAt()}
	if m.Op == router.OpSendRefused {
		// A resend must go where the message was going.
		letter.Agent, letter.Reason, letter.From = b.From, m.Fault.Error(), a.name
		return letter
	}
	letter.Agent, letter.Reason, letter.Cause = a.name, cause.Error(), m.Fault
	letter.Provenance = router.Provenance{StepID: m.Key, From: b.From, Type: uint8(noticeTypes[m.Op])}
	if m.Provenance != nil {
		letter.AskID = m.Provenance.AskID
	}
	return letter
}

// spillLetter is for a message to a full receiver, so that the step's messages to others can go.
func (a *Agent) spillLetter(intent agentrt.Intent) wire.Letter {
	cause := fault.New(fault.Overloaded, "the outbox of agent %q to agent %q was full and not draining", a.name, intent.Agent)
	return wire.Letter{
		Agent: intent.Agent, Reason: cause.Error(), Body: intent.Body, Traceparent: intent.Traceparent,
		Provenance: router.Provenance{From: a.name}, Sent: a.engine.Wall(),
	}
}

// briefcaseLetter keeps the state of an agent that cannot go on.
func (a *Agent) briefcaseLetter(cause string) wire.Letter {
	folders := map[string][]byte{}
	for _, folder := range a.briefcase.Folders() {
		folders[folder] = a.briefcase.Get(folder)
	}
	// A map of bytes always encodes.
	state, _ := json.Marshal(folders)
	return wire.Letter{Agent: a.name, Reason: cause + "; the body is its briefcase, in JSON", Body: state, Briefcase: true}
}
