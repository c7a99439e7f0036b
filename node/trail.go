package node

import (
	"cmp"
	"context"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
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

// footprint is one peer's part of a trail.
type footprint struct {
	Tables Tables
	Seen   sighting
	// Hosted is set if the agent is in this peer's store.
	Hosted *wire.Info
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
	peers, _ := roster.current("")
	trail := Trail{Sites: []SiteTables{}}
	var (
		latest sighting
		hosted []wire.Info
	)
	trail.Unreachable = canvass(peers,
		func(m transport.Member) (footprint, error) {
			ctx, cancel := context.WithTimeout(ctx, surveyWait)
			defer cancel()
			return request[footprint](ctx, n, m, question{List: trailList, Only: name, Count: 1})
		},
		func(m transport.Member, theirs footprint) {
			if !theirs.Tables.empty() {
				trail.Sites = append(trail.Sites, SiteTables{m.Name, theirs.Tables.withoutNil()})
			}
			if theirs.Seen.outranks(latest) {
				latest = theirs.Seen
			}
			if theirs.Hosted != nil {
				theirs.Hosted.Host = siteOf(m.ID)
				hosted = append(hosted, *theirs.Hosted)
			}
		})
	if n.Err() != nil {
		return Trail{}, n.refusal()
	}
	slices.SortFunc(trail.Sites, func(a, b SiteTables) int { return cmp.Compare(a.Site, b.Site) })
	if latest.Stay.Site != 0 {
		info := latest.info()
		if i := slices.IndexFunc(hosted, func(h wire.Info) bool { return h.Host == info.Host }); i >= 0 {
			info = hosted[i]
		}
		info.Short += n.countSilent(roster, info.Witnesses)
		trail.Agent = new(roster.agent(info))
	}
	return trail, nil
}

func (n *Node) ownFootprint(name string) (own footprint, err error) {
	if own.Tables, err = n.Tables(name); err != nil {
		return own, err
	}
	value, err := n.store.Get([]byte(wire.RecordPrefix + name))
	if err != nil || value == nil {
		return own, err
	}
	r, err := wire.RecordFormat.Decode(value)
	if err != nil {
		return own, err
	}
	self, redundancy := n.identity()
	own.Seen = sight(name, r, self, redundancy)
	if info, hosted := site.HostedIn(name, r); hosted {
		own.Hosted = &info
	}
	return own, nil
}

func (t Tables) empty() bool {
	return !t.Present && t.Mob == 0 && len(t.Loc)+len(t.Pres)+len(t.Ack) == 0 && t.Replica == nil
}

// withoutNil restores the empty lists that gob drops, which JSON would show as null.
func (t Tables) withoutNil() Tables {
	for _, table := range []*[]Pointer{&t.Loc, &t.Pres, &t.Ack} {
		*table = append([]Pointer{}, *table...)
	}
	if t.Replica != nil {
		t.Replica.Witnesses = append([]string{}, t.Replica.Witnesses...)
	}
	return t
}
