package sim

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/spec"
)

// failures is what the oracle knows of handlers that fail, and of questions.
type failures struct {
	// fragile has the messages whose descendants fail during an outage.
	fragile map[string]bool
	// firstFailure is by agent, and stalled has the streams in which a message failed.
	firstFailure map[string]time.Duration
	stalled      map[string]bool
	// filled is set once any disk has been full.
	filled bool
	// hurried is set once a clock has stepped or an operator has set a step aside.
	hurried bool
	// questions is by AskID, and lastAnswer the latest that each stream has had answered.
	questions, lastAnswer map[string]*message
}

func newFailures() failures {
	return failures{
		fragile: map[string]bool{}, firstFailure: map[string]time.Duration{}, stalled: map[string]bool{},
		questions: map[string]*message{}, lastAnswer: map[string]*message{},
	}
}

const outageText = "its dependency is down"

// flaky reports whether a step fails because of an outage.
func (w *world) flaky(msg agentrt.Message, words []string) bool {
	id := words[0]
	if q := w.questions[msg.AskID]; q != nil {
		id = q.ID
	}
	root, _, _ := strings.Cut(id, ".")
	// These two run once, or by rules of their own.
	retried := msg.Type != agentrt.Checkpoint && msg.Type != agentrt.Recovery
	return w.now < w.outage && retried && (w.fragile[root] || slices.Contains(words, "flaky"))
}

// watchFailures notes which steps a site is trying again.
func (w *world) watchFailures(p *peer) {
	for f := range p.site.Failing("") {
		if _, known := w.firstFailure[f.Agent]; !known {
			w.firstFailure[f.Agent] = w.now
		}
		w.stalled[f.From+">"+f.Agent] = true
	}
}

// stall is the error of a handler that may be tried again. watchFailures would miss that if the
// agent stopped in the same turn.
func (w *world) stall(id, cause string) error {
	if m := w.messages[id]; m != nil && m.Accepted {
		w.stalled[m.Stream] = true
	}
	return errors.New(cause)
}

// checkGivenUp requires that a message which an outage has ended was tried for long enough.
func (w *world) checkGivenUp(agent, id, reason string) {
	first, failed := w.firstFailure[agent]
	// The oracle sees the first failure only once its handler has returned.
	const lag = time.Second
	if strings.Contains(reason, outageText) && !w.hurried && (!failed || w.now < first+retryFor-lag) {
		w.failf("retries-in-time", "message %s to agent %s was given up within %v of the first failure", id, agent, w.now-first)
	}
}

// checkAnswer requires that an answer is the reply to the question that it names, and that
// one agent's answers to another are handled in the order asked.
func (w *world) checkAnswer(s *step) {
	q := w.questions[s.answered]
	switch {
	case w.damaged[s.agent] || q != nil && w.exempt(q):
	case q == nil || q.sender != s.agent:
		w.failf("answers-in-order", "agent %s got an answer to %q, which it never asked", s.agent, s.answered)
	case len(q.Effects) != 1 || strconv.Itoa(q.Effects[0].Step) != s.reply:
		w.failf("answers-in-order", "question %s had the effects %v, but the answer %s", q.ID, q.Effects, s.reply)
	case w.lastAnswer[q.Stream] != nil && w.lastAnswer[q.Stream].number >= q.number:
		w.failf("answers-in-order", "the answer to %s came after that to %s", q.ID, w.lastAnswer[q.Stream].ID)
	default:
		w.lastAnswer[q.Stream] = q
	}
}

// ordered is a message as the check of order sees it. A peer's calls may pass its
// asynchronous messages once one of those has failed, or found a disk full.
func (w *world) ordered(m *message) *spec.Message {
	if !w.stalled[m.Stream] && !w.filled || m.Accepted || m.Stream == "" {
		return &m.Message
	}
	call := m.Message
	call.Stream += " calls"
	return &call
}

func (c *command) setAside() {
	c.w.hurried = true
	c.call(site.SetAside{})
}

// failing logs the steps that are being tried again.
func (c *command) failing() {
	var lines []string
	for _, p := range c.w.peers {
		if p.up() {
			for f := range p.site.Failing("") {
				lines = append(lines, "  agent "+f.Agent+" retries a step from "+f.From)
			}
		}
	}
	slices.Sort(lines)
	c.w.logf("%s", strings.Join(append([]string{"failing: " + strconv.Itoa(len(lines))}, lines...), "\n"))
}
