package node

import (
	"context"
	"errors"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/voter"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// Spec describes an agent to spawn.
type Spec = agentrt.Spec

// Protection says when a step counts as committed.
type Protection = agentrt.Protection

// The levels of protection.
const (
	// Memory commits when the handler returns. The agent dies with its host.
	Memory = agentrt.Memory
	// Disk commits when the host has synced the step, and survives its restart.
	Disk = agentrt.Disk
	// Guarded commits when the host and its rear guards have synced the step. Any
	// one of them can go on alone, so a partition can fork the agent.
	Guarded = agentrt.Guarded
	// Quorum commits when a majority of the host and its witnesses have synced the
	// step. Only a majority can go on, so there is never more than one agent.
	Quorum = agentrt.Quorum
)

// Agent says what an agent is, and where it was when it answered.
type Agent struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
	Host string `json:"host"`
	// Epoch rises when the agent goes on from somewhere other than the end of its
	// last move. Counter rises by one with each move.
	Epoch   uint64     `json:"epoch"`
	Counter uint64     `json:"counter"`
	Protect Protection `json:"protect"`
	// Guards or Witnesses, by its protection, name the other peers that keep its
	// state. Short is how many of them it lacks, or cannot reach.
	Guards    []string `json:"guards,omitempty"`
	Witnesses []string `json:"witnesses,omitempty"`
	Short     int      `json:"short,omitempty"`
	// Recoverable is set by LastSeenOn if the agent would lose only its majority,
	// so that Recover could restart it.
	Recoverable bool `json:"recoverable,omitempty"`
}

// Spawn starts an agent under a name that is free in the whole cluster. Of
// several racing spawns one succeeds, and the others get fault.NameTaken.
func (n *Node) Spawn(ctx context.Context, name string, spec Spec) (Agent, error) {
	return n.describe(ctx, site.Request{Name: name, Op: site.Spawn{Spec: spec}})
}

// Locate finds an agent by routing to it.
func (n *Node) Locate(ctx context.Context, name string) (Agent, error) {
	return n.describe(ctx, site.Request{Name: name, Op: site.Locate{}})
}

// Move returns once the agent runs on the peer with the given name or ID, or on one
// with a label such as zone=eu. After fault.MoveRefused it still runs where it was.
func (n *Node) Move(ctx context.Context, name, peer string) (Agent, error) {
	return n.describe(ctx, site.Request{Name: name, Op: site.Move{To: peer}})
}

// Stop ends an agent, drops its state and frees its name.
func (n *Node) Stop(ctx context.Context, name string) error {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	_, err := n.submit(ctx, site.Request{Name: name, Op: site.Stop{Unless: voter.KeeperKind}}).outcome()
	if errors.Is(err, fault.Conflict) {
		// A voted journey must hear of its end before its name is freed.
		return n.voting.stop(ctx, name)
	}
	return err
}

func (n *Node) endAgent(ctx context.Context, name string) error {
	_, err := n.submit(ctx, site.Request{Name: name, Op: site.Stop{}}).outcome()
	return err
}

func (n *Node) describe(ctx context.Context, request site.Request) (Agent, error) {
	result, err := n.submit(ctx, request).outcome()
	if err != nil {
		return Agent{}, err
	}
	return agentOf(n.roster.Load(), *result.Agent), nil
}

func agentOf(r *membership.Table, info wire.Info) Agent {
	agent := Agent{
		Name:    info.Name,
		Kind:    info.Kind,
		Host:    r.Name(info.Host),
		Epoch:   info.Counter.Epoch,
		Counter: info.Counter.Moves,
		Protect: info.Protect,
		Short:   info.Short,
	}
	if info.Protect == Guarded {
		agent.Guards = r.Names(info.Witnesses)
	} else {
		agent.Witnesses = r.Names(info.Witnesses)
	}
	return agent
}
