package sim

import (
	"cmp"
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
//	send:AGENT ask:AGENT spawn:AGENT go:PEER after:TIMER:DURATION cancel:TIMER
//	checkpoint exit fail broken flaky fatal hang doom
//
// The reply is the number of the step. The message "total" only reads it. A step is
// rejected by fail, always fails if broken, and fails during an outage if flaky. After
// flaky, so do the timers, sends and answers that come of it. fatal kills the process.
// After doom, the recovery action fails.
const ledgerKind = "ledger"

// tickFolder holds the tick of the agent's last step.
const tickFolder = "tick"

// step is a run of the ledger's handler, which may yet be lost.
type step struct {
	agent, life string
	id          string
	number      int
	// tick numbers all the steps of a run of the simulator, and parent is the one before.
	tick, parent int
	decided      bool
	// recovery describes a recovery action.
	recovery string
	// handled is the message that took effect, or returned the one that came back.
	handled, returned string
	// denied is set if it came back as surely not delivered.
	denied bool
	sent   []sending
	// answered is the question that it got the reply to.
	answered, reply string
	// cancelled is the messages of the timers that it replaced or cancelled.
	cancelled []string
}

type sending struct {
	id, to string
	timer  bool
	// ask is the ID of a question.
	ask string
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
	done := &step{agent: s.Name(), life: string(s.Get("life")), id: s.ID(), tick: len(w.ticks) + 1}
	done.parent, _ = strconv.Atoi(string(s.Get(tickFolder)))
	w.checkStepID(done, msg, words[0])
	if w.flaky(msg, words) {
		return w.stall(words[0], outageText)
	}
	switch msg.Type {
	case agentrt.Checkpoint:
		if !w.optimistic && !w.ticks[done.parent-1].decided {
			w.failf("checkpoint-is-stable", "agent %s went on from checkpoint %s before that was committed", s.Name(), words[0])
		}
		fallthrough
	case agentrt.Request, agentrt.Timer:
		w.checkTraceparent(words[0], msg.Traceparent)
		if !w.hung && !w.died {
			w.hung, w.died = slices.Contains(words, "hang"), slices.Contains(words, "fatal")
		}
		done.handled, done.number = words[0], total+1
		if err := cmp.Or(w.obey(s, done, words[1:]), s.Err()); err != nil {
			return err
		}
		w.turnPage(s, total)
		s.Put("total", []byte(strconv.Itoa(done.number)))
		s.Reply([]byte(strconv.Itoa(done.number)))
	case agentrt.SendRefused:
		w.checkTraceparent(words[0], msg.Traceparent)
		done.returned, done.denied = words[0], !inDoubt(msg.Err)
		w.checkGivenUp(msg.From, words[0], msg.Err.Error())
	case agentrt.Answer:
		done.answered, done.reply = msg.AskID, words[0]
	case agentrt.Recovery:
		if s.Get("doom") != nil {
			return errors.New("doomed")
		}
		done.returned, done.denied = words[0], true
		done.recovery = strings.TrimSpace("agent " + s.Name() + " recovers on " + s.Peer() + " from the failure of " + msg.From + " " + words[0])
	default:
	}
	s.Put(tickFolder, []byte(strconv.Itoa(done.tick)))
	w.steps, w.ticks = append(w.steps, done), append(w.ticks, done)
	return nil
}

// turnPage keeps a folder for each of the last two steps. Wherever the folders are read from,
// they must be those of one state.
func (w *world) turnPage(s *agentrt.Step, total int) {
	page := func(number int) string { return "page " + strconv.Itoa(number) }
	var want []string
	for number := max(total-3, 1); number <= total; number++ {
		kept := number >= total-1
		if kept {
			want = append(want, page(number))
		}
		if found := s.Get(page(number)) != nil; found != kept {
			w.failf("state-is-kept", "after %d steps, agent %s has folder %q: %v", total, s.Name(), page(number), found)
		}
	}
	slices.Sort(want)
	listed := slices.DeleteFunc(s.Folders(), func(folder string) bool { return !strings.HasPrefix(folder, "page ") })
	if !slices.Equal(listed, want) {
		w.failf("state-is-kept", "after %d steps, agent %s lists the folders %q", total, s.Name(), listed)
	}
	s.Delete(page(total - 1))
	s.Put(page(total+1), nil)
}

func (w *world) obey(s *agentrt.Step, done *step, commands []string) error {
	for i, command := range commands {
		verb, object, _ := strings.Cut(command, ":")
		id := done.handled + "." + strconv.Itoa(i+1)
		switch verb {
		case "send":
			s.Send(object, []byte(id))
			done.sent = append(done.sent, sending{id: id, to: object})
		case "ask":
			done.sent = append(done.sent, sending{id: id, to: object, ask: s.Ask(object, []byte(id))})
		case "spawn":
			s.Spawn(object, w.spec(object, agentrt.Spec{}))
		case "go":
			s.MoveTo(object)
		case "after", "cancel":
			name, delay, _ := strings.Cut(object, ":")
			done.cancelled = append(done.cancelled, string(s.Get("timer "+name)))
			s.Cancel(name)
			if d, err := time.ParseDuration(delay); err == nil {
				s.After(name, d, []byte(id))
				s.Put("timer "+name, []byte(id))
				done.sent = append(done.sent, sending{id: id, to: s.Name(), timer: true})
			}
		case "checkpoint":
			s.Checkpoint([]byte(id))
			done.sent = append(done.sent, sending{id: id, to: s.Name(), timer: true})
		case "flaky":
			w.fragile[done.handled] = true
		case "broken":
			return w.stall(done.handled, "told to fail")
		case "doom":
			s.Put("doom", nil)
		case "exit":
			s.Exit()
		default:
			return agentrt.Reject(errors.New("told to fail"))
		}
	}
	return nil
}

// inDoubt reports whether an error leaves open that the request took effect.
func inDoubt(err error) bool {
	return errors.Is(err, fault.OutcomeUnknown) || errors.Is(err, fault.AgentLost)
}
