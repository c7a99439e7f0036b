package node

import (
	"cmp"
	"context"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
)

// Trail is what the whole cluster's directory holds for a name.
type Trail struct {
	// Agent is at the latest stay that any peer knows of, or nil if the name has no
	// agent. If its host does not answer, Kind and Protect may be old or empty.
	Agent *Agent `json:"agent,omitempty"`
	// Sites has the peers with an entry for the name, in order of their own names.
	Sites []SiteTables `json:"sites"`
	// Unreachable names the peers that did not answer, whose tables are missing.
	Unreachable []string `json:"unreachable,omitempty"`
}

// SiteTables is the tables of the peer named Site.
type SiteTables struct {
	Site string `json:"site"`
	Tables
}

// Trail asks every peer for its tables. Unlike Locate, it sends nothing to the agent,
// so it changes no pointer and does not wait for a host that is away. It is no
// snapshot: during a move, the tables may disagree.
func (n *Node) Trail(ctx context.Context, name string) (Trail, error) {
	name, invalid := agentrt.CheckName(name)
	if invalid != nil {
		return Trail{}, invalid
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	roster := n.roster.Load()
	found, err := n.admin.Trail(ctx, roster, name)
	if err != nil {
		return Trail{}, err
	}
	trail := Trail{Sites: []SiteTables{}, Unreachable: found.Unreachable}
	for id, entry := range found.Entries {
		if tables := tablesOf(roster, entry); !tables.empty() {
			trail.Sites = append(trail.Sites, SiteTables{roster.Name(id), tables})
		}
	}
	slices.SortFunc(trail.Sites, func(a, b SiteTables) int { return cmp.Compare(a.Site, b.Site) })
	if found.Agent != nil {
		trail.Agent = new(n.storedAgent(roster, *found.Agent))
	}
	return trail, nil
}

func (t Tables) empty() bool {
	pointers := len(t.Loc) + len(t.Pres) + len(t.Ack)
	return !t.Present && t.Mob == 0 && pointers == 0 && t.Replica == nil
}
