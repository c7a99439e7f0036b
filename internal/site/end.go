package site

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// remainsKept bounds the ended agents of one name, but for those still sending.
const remainsKept = 8

// end reduces an agent that has stopped to its remains: its marks, which tell
// each sender what ran, and its outbox, which must still be delivered. They are
// durable whatever its protection was. A protected agent has yet to conclude.
func (a *agent) end() {
	a.noteAll()
	for _, seq := range slices.Sorted(maps.Keys(a.notices)) {
		if b := a.notices[seq]; b.Messages[0].Op == router.OpSendRefused {
			a.keep(a.unhandled(b, nil))
		}
	}
	a.returnDelayed()
	a.briefcase, a.keys, a.notices, a.noticeBytes = &agentrt.Briefcase{}, &stream.Keys{}, nil, 0
	a.offer, a.MoveTo, a.MoveTraceparent, a.timers = nil, "", "", timerSet{}
	a.retries, a.suspects = retries{}, suspects{}
	a.listFailing()
	a.n.s.drain.forget(a)
	a.inbox.Abandon()
	if a.replica != nil {
		a.SaveHeader()
		a.n.s.engine.Touch(a)
		return
	}
	if a.volatile {
		a.volatile, a.Durability = false, engine.NewDisk(a.n.Unit, a.Birth)
		a.noteAll()
		a.Charge(a.queuedBytes())
	}
	a.n.entry.End(a.Birth, false, a.n.entry.Memory())
	a.rewatch()
	if oldest := a.n.agents[0]; len(a.n.agents) > remainsKept && oldest.ended() && !oldest.owes() {
		oldest.remove()
	}
}

// lieInState is the work of an ended agent. It stays silent until the
// registrars know, so that whoever hears of its end can use the name at once.
func (a *agent) lieInState() {
	s, n := a.n.s, a.n
	if !a.told && (n.entry.Published() || s.engine.ReachedWall(a, a.Ended.Add(s.engine.Timing.Grace))) {
		a.told = true
		a.tellSenders(router.Ended)
		n.entry.Moved()
	}
	if a.told && !a.owes() && s.engine.ReachedWall(a, a.restsUntil()) {
		a.remove()
	}
}

// tellSenders gives each open stream its last receipt.
func (a *agent) tellSenders(status router.Status) {
	for _, stream := range a.inbox.Streams() {
		if mark, _ := a.inbox.Mark(stream); !mark.Closed {
			a.n.s.engine.Send(a.Gate(), mark.Origin, (*wire.Receipt)(a.inbox.Refuse(stream, status)))
		}
	}
}

// owes reports whether the agent has messages or outcomes to deliver.
func (a *agent) owes() bool { return a.outboxes.Open() || len(a.outcomes) > 0 }

// restsUntil is how long the remains may be asked what became of a message.
func (a *agent) restsUntil() time.Time {
	if a.inbox.Unclosed() {
		return a.Ended.Add(a.n.s.engine.Timing.Mark)
	}
	return a.Ended.Add(a.n.s.engine.Timing.Expiry)
}

// survive decides what a restart has left of an agent.
func (a *agent) survive() {
	switch {
	case !a.volatile && a.Leaving == nil:
		a.accuse(a.n.s.engine.Started().Wall)
	case !a.volatile:
	case a.Leaving != nil:
		a.hollow = true
	case !a.n.entry.Present():
		// An older copy of the store: the agent has moved on, or ended.
		a.remove()
	default:
		a.lose()
	}
}

func (a *agent) lose() {
	memory := a.n.entry.Memory()
	if a.Leaving != nil {
		memory = a.Leaving.Migration.Memory
	}
	a.remove()
	a.n.entry.End(a.Birth, true, memory)
}

// yield stops a copy that a later one has outranked, and keeps its state.
func (a *agent) yield() {
	s := a.n.s
	s.letters.Add(a.testament(fmt.Sprintf("the copy on peer %s was outranked by a later one", s.roster.Name(s.engine.Self.Site))))
	a.remove()
	if len(a.outcomes) > 0 && a.n.entry.Over(a.Birth) {
		a.bequeath()
	}
}

// bequeath leaves remains that only tell places of the steps that have committed, since
// no later copy will. The marks may be out of date, so the remains doubt every stream.
func (a *agent) bequeath() {
	all := router.Horizon{Any: math.MaxUint64, Pinned: math.MaxUint64}
	remains := a.n.newAgent(wire.Header{Birth: a.Birth, Kind: a.Kind, Protect: a.Protect, Horizon: all, Ended: a.n.s.engine.Wall()})
	remains.outcomes = a.outcomes
	remains.noteAll()
}

// testament is a dead letter that holds the agent's briefcase.
func (a *agent) testament(cause string) wire.Letter {
	folders := map[string][]byte{}
	for _, folder := range a.briefcase.Folders() {
		folders[folder] = a.briefcase.Get(folder)
	}
	// A map of bytes always encodes.
	state, _ := json.Marshal(folders)
	return wire.Letter{Agent: a.n.key, Reason: cause + "; the body is its briefcase, in JSON", Body: state, Briefcase: true}
}
