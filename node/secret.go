package node

import (
	"context"
	"slices"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/wait"
)

// Rotation is how far a change of the cluster's secret has got.
type Rotation struct {
	// Unreachable names the members that did not confirm the new secret. Each learns
	// it from the first member that it meets, and honours old tickets until then.
	Unreachable []string `json:"unreachable"`
}

// RotateSecret replaces the cluster's secret, which revokes every ticket made so
// far; Ticket then gives a new one. Members stay members, those that are down
// included, and traffic goes on. Of changes made at once, one prevails everywhere.
// After an error the secret has not changed.
func (n *Node) RotateSecret(ctx context.Context) (Rotation, error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	missed, err := n.transport.RotateSecret(ctx)
	switch {
	case err != nil && ctx.Err() != nil:
		return Rotation{}, wait.Explain(ctx, fault.New(fault.Unavailable, "the time ran out before the secret was changed; give it a longer timeout"))
	case err != nil:
		return Rotation{}, n.refusal()
	}
	rotation := Rotation{Unreachable: make([]string, len(missed))}
	for i, id := range missed {
		rotation.Unreachable[i] = n.roster.Load().Name(membership.SiteOf(id))
	}
	slices.Sort(rotation.Unreachable)
	return rotation, nil
}
