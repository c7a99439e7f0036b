// Package inquiry is a place's end of the two-phase commit with the agents that use it.
//
// It owns the questions about the transactions that the place has held for a while. Its
// inputs are the list of those, the agents' outcomes, and the answers. Its output is the
// decisions for the place.
//
// Its invariant is that it aborts only what can never commit. A commit comes from the
// agent itself. A living agent is asked like any other query, so its answer is from a
// state that has committed. One that has ended no longer moves, but may have left its
// outcomes at any site, so then every member must disown the transaction.
package inquiry

import (
	"cmp"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// Settlement is a decision for the driver to hand to the place. Once the place has it on
// disk, the driver gives it back. Otherwise it will come again.
type Settlement struct {
	Tx     string
	Commit bool
	// host is the site that waits for the confirmation, if any.
	host  addmemory.Site
	agent string
}

// Inquirer decides the doubtful transactions of one site's place.
type Inquirer struct {
	engine *engine.Engine
	roster *members.Roster
	query  func(call uint64, question *wire.Inquiry)

	// open is by transaction, and asked counts the queries.
	open        map[string]*inquiry
	asked       uint64
	settlements []Settlement
}

type inquiry struct {
	host.Tx
	// call is the query under way, or zero.
	call uint64
	// disowned is nil until the agent is known to have ended.
	disowned map[addmemory.Site]bool
}

// New is given how to put a question to an agent. The result must come back to Answer.
func New(e *engine.Engine, roster *members.Roster, query func(call uint64, question *wire.Inquiry)) *Inquirer {
	return &Inquirer{engine: e, roster: roster, query: query}
}

// Doubt takes all the transactions that the place has held for a while, and asks about each.
func (i *Inquirer) Doubt(doubts []host.Tx) {
	before := i.open
	i.open = make(map[string]*inquiry, len(doubts))
	for _, tx := range doubts {
		q := cmp.Or(before[tx.ID], &inquiry{Tx: tx})
		i.open[tx.ID] = q
		i.inquire(q)
	}
}

func (i *Inquirer) inquire(q *inquiry) {
	question := &wire.Inquiry{Name: q.Agent, Tx: q.ID, Birth: q.Birth}
	if q.disowned == nil {
		if q.call == 0 {
			i.asked++
			q.call = engine.OwnCalls + i.asked
			i.query(q.call, question)
		}
		return
	}
	silent := slices.DeleteFunc(i.roster.Members(), func(site addmemory.Site) bool { return q.disowned[site] })
	if len(silent) == 0 {
		i.abort(q)
	}
	for _, site := range slices.DeleteFunc(silent, i.roster.Down) {
		i.engine.Send(nil, site, question)
	}
}

func (i *Inquirer) abort(q *inquiry) { i.settlements = append(i.settlements, Settlement{Tx: q.ID}) }

// Answer takes the result of a query.
func (i *Inquirer) Answer(result engine.Result) {
	for _, q := range i.open {
		if q.call != result.Call {
			continue
		}
		q.call = 0
		switch {
		case result.Fault == nil:
			if string(result.Reply) == host.Disowned {
				i.abort(q)
			}
		case result.Fault.Code == fault.UnknownAgent || result.Fault.Code == fault.AgentLost:
			q.disowned = map[addmemory.Site]bool{}
			i.inquire(q)
		}
	}
}

// ReceiveDisowned takes a member's word that it holds nothing that could commit a transaction.
func (i *Inquirer) ReceiveDisowned(from addmemory.Site, f *wire.Disowned) {
	if q := i.open[f.Tx]; q != nil && q.disowned != nil {
		q.disowned[from] = true
	}
}

// ReceiveOutcome takes an agent's word that a step has committed.
func (i *Inquirer) ReceiveOutcome(from addmemory.Site, f *wire.Outcome) {
	i.settlements = append(i.settlements, Settlement{Tx: f.Tx, Commit: true, host: from, agent: f.Name})
}

// TakeSettlements returns the decisions since the last call.
func (i *Inquirer) TakeSettlements() []Settlement {
	taken := i.settlements
	i.settlements = nil
	return taken
}

// Settled takes back a decision that the place has on disk.
func (i *Inquirer) Settled(s Settlement) {
	delete(i.open, s.Tx)
	i.engine.Send(nil, s.host, &wire.OutcomeStored{Name: s.agent, Tx: s.Tx})
}
