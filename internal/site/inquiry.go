package site

import (
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Doubts is all the transactions that the place has held for a while. The driver
// steps it every second or so, for as long as there are any.
type Doubts []Tx

// inquiry finds out whether a transaction will ever commit. It only ever aborts one:
// the agent itself delivers a commit.
//
// A living agent is asked like any other query, so its answer is from a state that
// has committed. One that has ended no longer moves, but may have left its outcomes
// at any site, so then every member must disown the transaction.
type inquiry struct {
	Tx
	// call is the query under way, or zero.
	call uint64
	// disowned is nil until the agent is known to have ended.
	disowned map[addmemory.Site]bool
}

// disownment is a living agent's reply if the transaction is none of its own.
const disownment = "no"

func (in Doubts) apply(s *Site) {
	before := s.inquiries
	s.inquiries = make(map[string]*inquiry, len(in))
	for _, tx := range in {
		q := before[tx.ID]
		if q == nil {
			q = &inquiry{Tx: tx}
		}
		s.inquiries[tx.ID] = q
		s.inquire(q)
	}
}

func (s *Site) inquire(q *inquiry) {
	question := &wire.Inquiry{Name: q.Agent, Tx: q.ID, Birth: q.Birth}
	if q.disowned == nil {
		if q.call == 0 {
			s.asked++
			q.call = engine.OwnCalls + s.asked
			(&Request{Call: q.call, Name: q.Agent, Deadline: s.engine.Now().Add(s.engine.Timing.Hold), Op: inquire{question}}).apply(s)
		}
		return
	}
	silent := slices.DeleteFunc(slices.Clone(s.roster.View().Members), func(site addmemory.Site) bool { return q.disowned[site] })
	if len(silent) == 0 {
		s.abort(q)
	}
	for _, site := range slices.DeleteFunc(silent, func(site addmemory.Site) bool { return !s.roster.Alive(site) }) {
		s.engine.Send(nil, site, question)
	}
}

func (s *Site) abort(q *inquiry) {
	s.settlements = append(s.settlements, Settlement{Tx: q.ID})
}

// conclude takes the answer to one of the site's own queries.
func (s *Site) conclude(result engine.Result) {
	for _, q := range s.inquiries {
		if q.call != result.Call {
			continue
		}
		switch q.call = 0; {
		case result.Fault == nil && string(result.Reply) == disownment:
			s.abort(q)
		case result.Fault != nil && (result.Fault.Code == fault.UnknownAgent || result.Fault.Code == fault.AgentLost):
			q.disowned = map[addmemory.Site]bool{}
			s.inquire(q)
		}
	}
}

// answerInquiry is a living agent's part.
func (a *agent) answerInquiry(m *router.Message) ([]byte, *fault.Error) {
	f, err := wire.InquiryFormat.Decode(m.Body)
	switch {
	case err != nil:
		return nil, fault.New(fault.Invalid, "a malformed inquiry: %v", err)
	case f.Birth != a.Birth:
		return nil, fault.New(fault.UnknownAgent, "that agent has ended")
	case a.mayCommit(f.Tx):
		return nil, nil
	default:
		return []byte(disownment), nil
	}
}

func (a *agent) mayCommit(tx string) bool {
	return a.outcomes[tx] != 0 || a.run != nil && strings.HasPrefix(tx, a.run.visit.prefix())
}

func (n *name) receiveInquiry(from addmemory.Site, f *wire.Inquiry) {
	a := n.agent(f.Birth)
	if n.replica != nil && n.replica.birth == f.Birth || a != nil && (!a.ended() || a.mayCommit(f.Tx)) {
		// It may be yet to hear of the end, and then it will let go.
		n.entry.Ask()
		return
	}
	n.s.engine.Send(n.Gate(), from, &wire.Disowned{Name: n.key, Tx: f.Tx})
}

func (s *Site) receiveDisowned(from addmemory.Site, f *wire.Disowned) {
	if q := s.inquiries[f.Tx]; q != nil && q.disowned != nil {
		q.disowned[from] = true
	}
}
