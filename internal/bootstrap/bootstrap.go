// Package bootstrap decides what a peer without a cluster does next, from what its seeds say.
//
// Such a peer works in rounds. It asks every seed for its state, calls [Decide], and carries
// out the step before it asks again. A founding has two phases:
//
//  1. The peer with the lowest ID draws a plan, which names the founders. Each of them
//     stores the plan before it tells anyone so.
//  2. A founder that hears that all have stored the plan becomes a member. The others do
//     likewise, or find its cluster and join that.
//
// A peer holds one plan at a time, and a member takes no new one. A peer also keeps asking
// the founders in its plan, and takes a new plan only if that names all who answer. So once
// a founder is a member, no other plan of its fellows can succeed while it can be reached.
package bootstrap

import (
	"cmp"
	"slices"
)

// Terms are the settings that founders must share.
type Terms struct {
	// Expect is the number of founders. A peer with 0 only joins.
	Expect     int `json:"expect"`
	Redundancy int `json:"redundancy"`
}

// Plan is one attempt to found a cluster. The zero value is none.
type Plan struct {
	// Cluster is the ID of the cluster to be, drawn afresh for each plan.
	Cluster string
	// Founders holds their IDs, sorted.
	Founders []string
}

// Peer is what one peer says of itself.
type Peer struct {
	ID string
	// Cluster is the ID of a member's cluster, and Joined is when it became one.
	Cluster string
	Joined  int64
	// Terms and Plan are for a peer that has no cluster.
	Terms Terms
	Plan  Plan
}

// Round is what a peer has heard in one round.
type Round struct {
	Self Peer
	// Others has one answer from each other peer: the seeds, and the founders in Self.Plan.
	Others []Peer
	// Incomplete is set if a seed did not resolve, did not answer, or has another secret.
	Incomplete bool
}

// Action is the kind of a step.
type Action int

// The actions.
const (
	// Join applies to the member Step.Peer.
	Join Action = iota + 1
	// Propose draws and stores a plan for Step.Founders.
	Propose
	// Accept stores the plan of Step.Peer.
	Accept
	// Commit makes this peer a member of the cluster in its plan.
	Commit

	// AwaitOneCluster waits because the seeds belong to several.
	AwaitOneCluster
	// AwaitMember waits because this peer may not found a cluster.
	AwaitMember
	// AwaitSeeds waits because a seed that has not answered may be a member.
	AwaitSeeds
	// AwaitCount waits because more or fewer peers have answered than were expected.
	AwaitCount
	// AwaitTerms waits because Step.Peer has other terms.
	AwaitTerms
	// AwaitPlan waits for Step.Peer to store the plan.
	AwaitPlan
)

// Step is what to do next.
type Step struct {
	Action   Action
	Peer     string
	Founders []string
}

// Decide returns the step that follows a round.
func Decide(r Round) Step {
	all := append([]Peer{r.Self}, r.Others...)
	slices.SortFunc(all, func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })

	if members := slices.DeleteFunc(slices.Clone(all), func(p Peer) bool { return p.Cluster == "" }); len(members) > 0 {
		return join(members)
	}

	terms, plan := r.Self.Terms, r.Self.Plan
	switch {
	case terms.Expect == 0:
		return Step{Action: AwaitMember}
	case r.Incomplete:
		return Step{Action: AwaitSeeds}
	case plan.storedByAll(all):
		return Step{Action: Commit}
	case len(all) != terms.Expect:
		return Step{Action: AwaitCount}
	}
	if other, found := first(all, func(p Peer) bool { return p.Terms != terms }); found {
		return Step{Action: AwaitTerms, Peer: other.ID}
	}
	return agree(r.Self, all)
}

// join chooses the senior member as sponsor. That stays the same while newcomers join, so
// one member settles any clash of their names.
func join(members []Peer) Step {
	sponsor := slices.MinFunc(members, func(a, b Peer) int { return cmp.Compare(a.Joined, b.Joined) })
	if slices.ContainsFunc(members, func(p Peer) bool { return p.Cluster != sponsor.Cluster }) {
		return Step{Action: AwaitOneCluster}
	}
	return Step{Action: Join, Peer: sponsor.ID}
}

// agree brings the right number of peers to the plan of the first.
func agree(self Peer, all []Peer) Step {
	founders := make([]string, len(all))
	for i, p := range all {
		founders[i] = p.ID
	}
	leader := all[0]
	current := slices.Equal(leader.Plan.Founders, founders)
	switch {
	case !current && leader.ID == self.ID:
		return Step{Action: Propose, Founders: founders}
	case !current:
		return Step{Action: AwaitPlan, Peer: leader.ID}
	case self.Plan.Cluster != leader.Plan.Cluster:
		return Step{Action: Accept, Peer: leader.ID}
	}
	late, _ := first(all, func(p Peer) bool { return p.Plan.Cluster != leader.Plan.Cluster })
	return Step{Action: AwaitPlan, Peer: late.ID}
}

func (p Plan) storedByAll(peers []Peer) bool {
	for _, id := range p.Founders {
		if _, stored := first(peers, func(q Peer) bool { return q.ID == id && q.Plan.Cluster == p.Cluster }); !stored {
			return false
		}
	}
	return len(p.Founders) > 0
}

func first(peers []Peer, matches func(Peer) bool) (Peer, bool) {
	if i := slices.IndexFunc(peers, matches); i >= 0 {
		return peers[i], true
	}
	return Peer{}, false
}
