package node

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/transport"
)

// FailingStep is a message or a timer whose handler has failed, and is being tried again.
type FailingStep struct {
	Agent string `json:"agent"`
	// ID is what the handler gets from Step.ID.
	ID   string `json:"id"`
	Host string `json:"host"`
	// Type and From are as in a Letter.
	Type MessageType `json:"type,omitempty"`
	From string      `json:"from"`
	// Since is the time from which Config.RetryFor counts, and Last that of the last try.
	Since time.Time `json:"since"`
	Last  time.Time `json:"last"`
	Tries int       `json:"tries"`
	// Reason is the last try's error.
	Reason string `json:"reason"`
}

// FailingList is a page of failing steps, in order of agent.
type FailingList struct {
	Steps []FailingStep `json:"steps"`
	// Next is set while more remain.
	Next string `json:"next,omitempty"`
	// Unreachable names the peers that did not answer, whose steps are missing.
	Unreachable []string `json:"unreachable,omitempty"`
}

// Failing lists the steps that are being tried again: those of one agent, or of all if
// the name is empty. Their senders' later asynchronous messages wait behind them.
func (n *Node) Failing(ctx context.Context, name string, page Page) (FailingList, error) {
	q, err := newQuestion(failingList, page)
	if err != nil {
		return FailingList{}, err
	}
	if name != "" {
		only, invalid := agentrt.CheckName(name)
		if invalid != nil {
			return FailingList{}, invalid
		}
		q.Only = only
	}
	peers, _ := n.roster.Load().current("")
	whole, unreachable, err := survey(ctx, n, peers, q.Count, func(ctx context.Context, m transport.Member) (part[FailingStep], error) {
		theirs, err := ask[FailingStep](ctx, n, m, q)
		for i := range theirs.Items {
			theirs.Items[i].Host = m.Name
		}
		return theirs, err
	})
	if err != nil {
		return FailingList{}, err
	}
	return FailingList{Steps: append([]FailingStep{}, whole.Items...), Next: whole.next(), Unreachable: unreachable}, nil
}

// SetAside makes the next try of an agent's failing step its last, or of all of them if
// the ID is empty. That try comes within 5 seconds. If it fails too, the message becomes
// a dead letter, or goes back to the agent that sent it.
func (n *Node) SetAside(ctx context.Context, name, id string) error {
	_, err := n.submit(ctx, site.Request{Name: name, Op: site.SetAside{Step: id}}).outcome()
	return err
}

func (f FailingStep) key() string { return f.Agent + "\x00" + f.ID }
func (f FailingStep) weight() int {
	return len(f.Agent) + len(f.From) + len(f.Reason) + 2*itemOverhead
}
func (f FailingStep) outranks(other FailingStep) bool { return f.Tries > other.Tries }

func (n *Node) ownFailing(q question) (own part[FailingStep], _ error) {
	all, err := inspect(n, (*site.Site).Failing)
	for _, f := range all {
		step := FailingStep{
			Agent: f.Agent, ID: f.ID, Type: messageTypes[f.Type], From: f.From,
			Since: f.Since.UTC(), Last: f.Last.UTC(), Tries: f.Tries, Reason: f.Reason,
		}
		if step.key() > q.After && (q.Only == "" || q.Only == f.Agent) {
			own.Items = append(own.Items, step)
		}
	}
	slices.SortFunc(own.Items, func(a, b FailingStep) int { return cmp.Compare(a.key(), b.key()) })
	own.cut(q.Count)
	return own, err
}
