package node

import (
	"context"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/site"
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
	stretch, err := page.toRange()
	if err != nil {
		return FailingList{}, err
	}
	if name != "" {
		only, invalid := agentrt.CheckName(name)
		if invalid != nil {
			return FailingList{}, invalid
		}
		name = only
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	found, err := n.admin.Failing(ctx, name, stretch)
	if err != nil {
		return FailingList{}, err
	}
	list := FailingList{Steps: make([]FailingStep, len(found.Items)), Next: cursorAfter(found.Next), Unreachable: found.Unreachable}
	for i, item := range found.Items {
		list.Steps[i] = failingStep(item.Host, item.Step)
	}
	return list, nil
}

func failingStep(peer string, f host.Failing) FailingStep {
	return FailingStep{
		Agent: f.Agent, ID: f.ID, Host: peer, Type: messageTypes[f.Type], From: f.From,
		Since: f.Since.UTC(), Last: f.Last.UTC(), Tries: f.Tries, Reason: f.Reason,
	}
}

// SetAside makes the next try of an agent's failing step its last, or of all of them if
// the ID is empty. That try comes within 5 seconds. If it fails too, the message becomes
// a dead letter, or goes back to the agent that sent it.
func (n *Node) SetAside(ctx context.Context, name, id string) error {
	_, err := n.submit(ctx, site.Request{Name: name, Op: site.SetAside{Step: id}}).outcome()
	return err
}
