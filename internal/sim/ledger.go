package sim

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

// ledgerKind is a counter that lets the oracle see its steps. A message is its
// own ID, then what else to do, each as one word:
//
//	send:AGENT ask:AGENT spawn:AGENT go:PEER after:TIMER:DURATION cancel:TIMER exit fail hang
//
// The reply is the number of the step. The message "total" only reads it.
const ledgerKind = "ledger"

// step is a run of the ledger's handler, which may yet be lost.
type step struct {
	agent, life string
	number      int
	// handled is the message that took effect, or returned the one that came back.
	handled, returned string
	// denied is set if it came back as surely not delivered.
	denied bool
	sent   []sending
	// cancelled is the messages of the timers that it replaced or cancelled.
	cancelled []string
}

type sending struct {
	id, to string
	timer  bool
}

func (w *world) ledger(s *agentrt.Step, msg agentrt.Message) error {
	total, _ := strconv.Atoi(string(s.Get("total")))
	words := strings.Split(strings.TrimSpace(string(msg.Body)), " ")
	if msg.Type == agentrt.Request && words[0] == "total" {
		s.Reply([]byte(strconv.Itoa(total)))
		return nil
	}
	if s.Get("life") == nil {
		s.Put("life", []byte(s.ID()))
	}
	done := step{agent: s.Name(), life: string(s.Get("life"))}
	switch msg.Type {
	case agentrt.Request, agentrt.Timer:
		w.hung = w.hung || slices.Contains(words, "hang")
		done.handled, done.number = words[0], total+1
		if err := obey(s, &done, words[1:]); err != nil {
			return err
		}
		s.Put("total", []byte(strconv.Itoa(done.number)))
		s.Reply([]byte(strconv.Itoa(done.number)))
	case agentrt.SendRefused:
		done.returned, done.denied = words[0], !inDoubt(msg.Err)
	default:
	}
	w.steps = append(w.steps, done)
	return nil
}

func obey(s *agentrt.Step, done *step, commands []string) error {
	for i, command := range commands {
		verb, object, _ := strings.Cut(command, ":")
		id := done.handled + "." + strconv.Itoa(i+1)
		switch verb {
		case "send":
			s.Send(object, []byte(id))
			done.sent = append(done.sent, sending{id: id, to: object})
		case "ask":
			s.Ask(object, []byte(id))
			done.sent = append(done.sent, sending{id: id, to: object})
		case "spawn":
			s.Spawn(object, agentrt.Spec{Kind: ledgerKind})
		case "go":
			s.MoveTo(object)
		case "after", "cancel":
			name, delay, _ := strings.Cut(object, ":")
			done.cancelled = append(done.cancelled, string(s.Get("timer "+name)))
			s.Cancel(name)
			if d, err := time.ParseDuration(delay); err == nil {
				s.After(name, d, []byte(id))
				s.Put("timer "+name, []byte(id))
				done.sent = append(done.sent, sending{id, s.Name(), true})
			}
		case "exit":
			s.Exit()
		default:
			return errors.New("told to fail")
		}
	}
	return nil
}

func (w *world) takeSteps() []step {
	steps := w.steps
	w.steps = nil
	return steps
}

// inDoubt reports whether an error leaves open that the request took effect.
func inDoubt(err error) bool {
	return errors.Is(err, fault.OutcomeUnknown) || errors.Is(err, fault.AgentLost)
}
