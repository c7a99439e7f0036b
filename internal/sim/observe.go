package sim

import (
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
)

// traceparentOf is the traceparent of a ledger's message, and of all that descend
// from it. Half have none, so that both sorts share streams and runs.
func traceparentOf(id string) string {
	root, _, _ := strings.Cut(id, ".")
	if digest := crc32.ChecksumIEEE([]byte(root)); digest%2 == 1 {
		return fmt.Sprintf("00-%032x-%016[1]x-01", digest)
	}
	return ""
}

func (w *world) checkTraceparent(id, got string) {
	if want := traceparentOf(id); got != want && !w.unchecked {
		w.failf("trace-is-kept", "message %s has the traceparent %q, not %q", id, got, want)
	}
}

// checkStepID requires that no two steps share an ID, and that a timer, a notice or a
// recovery action has the same in every run. subject is the message's first word.
func (w *world) checkStepID(s *step, msg agentrt.Message, subject string) {
	if w.unchecked || w.damaged[s.agent] || w.damaged[msg.From] {
		return
	}
	purpose := fmt.Sprintf("%v %q of agent %s", msg.Type, subject, s.agent)
	if other, found := w.purposes[s.id]; found && other != purpose {
		w.failf("step-id-is-stable", "%s has the ID of %s", purpose, other)
	}
	w.purposes[s.id] = purpose

	var cause string
	switch msg.Type {
	case agentrt.Timer, agentrt.Checkpoint, agentrt.SendRefused:
		cause = fmt.Sprint(w.senderOf(s, subject), msg.Err)
	case agentrt.Answer:
		// Another life would give the same replies.
		if w.mortal[msg.From] || w.mortal[s.agent] {
			return
		}
		cause = msg.From
	case agentrt.Recovery:
		if s.parent == 0 {
			return
		}
		cause = fmt.Sprint(s.parent)
	default:
		return
	}
	if other, found := w.stepIDs[purpose+cause]; found && other != s.id {
		w.failf("step-id-is-stable", "%s ran with the ID %s, and then with %s", purpose, other, s.id)
	}
	w.stepIDs[purpose+cause] = s.id
}

// senderOf is the ID of the step before s that sent a message or set a timer.
func (w *world) senderOf(s *step, id string) string {
	for s.parent != 0 {
		if s = w.ticks[s.parent-1]; slices.ContainsFunc(s.sent, func(out sending) bool { return out.id == id }) {
			break
		}
	}
	return s.id
}

// checkCensus compares a site's figures with its records. It must have no commit
// under way, and suspect no member.
func (w *world) checkCensus(p *peer) {
	hosted, err := site.Hosted(p.disk, "", len(p.disk))
	if err != nil || w.unchecked {
		return
	}
	stats := p.site.Stats()
	agents, short := map[agentrt.Protection]int{}, 0
	absent := func(witness addmemory.Site) bool {
		return !slices.ContainsFunc(p.members, func(m members.Member) bool { return m.Site == witness && !m.Left })
	}
	for _, a := range hosted {
		if a.Leaving {
			continue
		}
		if agents[a.Protect]++; a.Short > 0 || slices.ContainsFunc(a.Witnesses, absent) {
			short++
		}
	}
	maps.DeleteFunc(stats.Agents, func(_ agentrt.Protection, count int) bool { return count == 0 })
	if !maps.Equal(stats.Agents, agents) || stats.Short != short {
		w.failf("figures-add-up", "peer %s counts the agents %v, %d of them short; its records have %v and %d", p.name, stats.Agents, stats.Short, agents, short)
	}
}

// checkIdleFigures is for a site at which all has come to rest.
func (w *world) checkIdleFigures(p *peer) {
	w.checkCensus(p)
	if stats := p.site.Stats(); stats.AgentInboxes != 0 || stats.AgentOutboxes != 0 {
		w.failf("figures-add-up", "peer %s is idle, but counts %d messages in agents' inboxes and %d in their outboxes", p.name, stats.AgentInboxes, stats.AgentOutboxes)
	}
}
