package inquiry_test

import (
	"slices"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/journey/inquiry"
	"github.com/fpnode/fpnode/internal/wire"
)

var (
	doubts = []host.Tx{{Transaction: agentrt.Transaction{ID: "tx", Agent: "x"}, Birth: 1}}
	abort  = []inquiry.Settlement{{Tx: "tx"}}
)

// place is site 1 of three. It has asked once about one transaction.
type place struct {
	*inquiry.Inquirer
	cluster *enginetest.Cluster
	calls   []uint64
}

func newPlace(t *testing.T) *place {
	p := &place{cluster: enginetest.NewCluster(t, 3, 2)}
	peer := p.cluster.Peers[0]
	p.Inquirer = inquiry.New(peer.Engine, peer.Roster, func(call uint64, _ *wire.Inquiry) { p.calls = append(p.calls, call) })
	p.Doubt(doubts)
	return p
}

func TestOnlyALivingAgentsDenialAbortsAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		answer engine.Result
		want   []inquiry.Settlement
	}{
		"it disowns the transaction": {engine.Result{Reply: []byte(host.Disowned)}, abort},
		"it may commit":              {engine.Result{}, nil},
		"it cannot be reached":       {engine.Result{Fault: fault.New(fault.Unavailable, "")}, nil},
		"it has ended":               {engine.Result{Fault: fault.New(fault.UnknownAgent, "")}, nil},
	} {
		p := newPlace(t)
		c.answer.Call = p.calls[0]
		p.Answer(c.answer)
		if got := p.TakeSettlements(); !slices.Equal(got, c.want) {
			t.Errorf("%s: decided %+v, want %+v", name, got, c.want)
		}
	}
}

func TestOneQueryIsOutAtATime(t *testing.T) {
	p := newPlace(t)
	p.Doubt(doubts)
	if len(p.calls) != 1 {
		t.Fatalf("%d queries before any answer", len(p.calls))
	}
	p.Answer(engine.Result{Call: p.calls[0], Fault: fault.New(fault.Unavailable, "")})
	p.Doubt(doubts)
	if len(p.calls) != 2 {
		t.Errorf("%d queries after one has failed, want 2", len(p.calls))
	}
}

func TestEveryMemberMustDisownTheTransactionOfAnEndedAgent(t *testing.T) {
	for _, end := range []fault.Code{fault.UnknownAgent, fault.AgentLost} {
		p := newPlace(t)
		p.cluster.Peers[0].Roster.SetAlive(3, false)
		// This counts for nothing: the agent may have gone there since.
		p.ReceiveDisowned(3, &wire.Disowned{Tx: "tx"})
		p.Answer(engine.Result{Call: p.calls[0], Fault: fault.New(end, "")})
		p.cluster.Settle()
		if sent := p.cluster.Sent; len(sent) != 1 || sent[0].To != 2 {
			t.Errorf("%s: sent %+v, want a question to the other living member", end, sent)
		}
		for i, want := range [][]inquiry.Settlement{nil, nil, abort} {
			p.ReceiveDisowned(addmemory.Site(i+1), &wire.Disowned{Tx: "tx"})
			p.Doubt(doubts)
			if got := p.TakeSettlements(); !slices.Equal(got, want) {
				t.Errorf("%s: decided %+v on the word of %d members", end, got, i+1)
			}
		}
	}
}

func TestOutcomeIsConfirmedOnceThePlaceHasIt(t *testing.T) {
	p := newPlace(t)
	p.ReceiveOutcome(2, &wire.Outcome{Name: "x", Tx: "tx"})
	p.cluster.Settle()
	decided := p.TakeSettlements()
	if len(decided) != 1 || !decided[0].Commit || len(p.cluster.Sent) > 0 {
		t.Fatalf("decided %+v and sent %+v, want only a commit", decided, p.cluster.Sent)
	}
	p.Settled(decided[0])
	p.cluster.Settle()
	confirmed := enginetest.Frames[*wire.OutcomeStored](p.cluster)
	if len(confirmed) != 1 || *confirmed[0] != (wire.OutcomeStored{Name: "x", Tx: "tx"}) || p.cluster.Sent[0].To != 2 {
		t.Errorf("sent %+v, want a confirmation to the agent's host", p.cluster.Sent)
	}
}
