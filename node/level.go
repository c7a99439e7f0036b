package node

import (
	"context"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/voter"
	"github.com/fpnode/fpnode/internal/site"
)

// Level is how an agent is to be protected. Its fields are those of a Spec, but Protect must be set.
type Level struct {
	Protect   Protection
	Guards    int
	Replicas  int
	Witnesses []string
}

// Protect changes the level of a running agent between two steps, and returns once the new one
// holds. The agent keeps its state, its timers and its messages. It is safe to repeat.
func (n *Node) Protect(ctx context.Context, name string, level Level) (Agent, error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	if level.Protect == "" {
		return Agent{}, fault.New(fault.Invalid, "name the level of protection: memory, disk, guarded or quorum")
	}
	spec, err := Spec{Protect: level.Protect, Guards: level.Guards, Replicas: level.Replicas, Witnesses: level.Witnesses}.CheckProtection()
	if err != nil {
		return Agent{}, err
	}
	switch agent, err := n.Locate(ctx, name); {
	case err != nil:
		return Agent{}, err
	case agent.Kind == voter.KeeperKind:
		return Agent{}, fault.New(fault.Conflict, "agent %q stays voted: its itinerary sets its level", agent.Name)
	}
	return n.describe(ctx, site.Request{Name: name, Op: site.Protect{Spec: spec}})
}
