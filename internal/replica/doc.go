// Package replica lets an agent outlive its host. It drives this site's member of the
// agent's group of guards or witnesses, whose consensus is package protect.
//
// A [Seat] owns the site's part in the group of one name: the replica, or a copy that waits
// to become one. Its inputs are the group's frames, news from the directory, the failure
// detector, and at the host the changes of the running agent. That agent is only a cache of
// the replica: it is decoded when the site leads, and dismissed when it no longer does.
//
// Its invariant is that nothing leaves a protected agent until no takeover can lose the
// step that made it. And a site that has forgotten its votes in a stay never votes in that
// stay again.
//
// A replica's life, by file:
//
//   - join.go makes one, from the copy that a member sends.
//   - replica.go advances it, and stores what the member has voted for.
//   - lead.go runs the agent at the host, and stay.go hands its changes to the group.
//   - feed.go carries those of all agents to each witness, and brings back the votes.
//   - regroup.go replaces a member that is gone, one at a time.
//   - level.go changes the agent's level, also from and to one without replicas.
//   - takeover.go takes over from a host that is gone.
//   - drop.go deletes it, once it is outranked or its agent has ended.
//
// large.go and pieces.go read and copy one that is too large for a turn.
package replica
