package decide

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// Replicas is what the members have of one protected agent.
type Replicas struct {
	// newest outranks all other answers, and came from newestAt.
	newest   LastSeen
	newestAt addmemory.Site
	// barred is the newest of the replicas from older copies of folders.
	barred   *protect.State
	barredAt addmemory.Site
	// holders have a replica, of any stay, with which they may vote.
	holders []addmemory.Site
	// withdrawn has an entry for each member that has answered.
	withdrawn map[addmemory.Site]addmemory.Counter
}

// Add takes one member's answer.
func (r *Replicas) Add(from addmemory.Site, seen LastSeen) {
	if r.withdrawn == nil {
		r.withdrawn = map[addmemory.Site]addmemory.Counter{}
	}
	r.withdrawn[from] = seen.Withdrawn
	if seen.Replica != nil && seen.Barred == nil {
		r.holders = append(r.holders, from)
	}
	if seen.Outranks(r.newest) {
		r.newest, r.newestAt = seen, from
	}
	if seen.Barred != nil && (r.barred == nil || newer(seen.Barred, r.barred)) {
		r.barred, r.barredAt = seen.Barred, from
	}
}

// onlyBarred reports whether the agent's newest stay is known only by pointers, and an
// earlier one is in an older copy of some folder.
func (r *Replicas) onlyBarred() bool {
	if r.barred == nil || r.newest.Replica != nil || len(r.holders) > 0 {
		return false
	}
	return r.newest.Stay.Site != 0 && r.barred.Stay.Counter.Birth == r.newest.Stay.Counter.Birth
}

// Halted says why the agent cannot commit, or is empty if it can.
func (r *Replicas) Halted() string {
	if r.onlyBarred() {
		return "its only replicas that can be reached are from older copies of their folders"
	}
	if r.newest.Replica == nil || r.newest.Replica.Stay.Final {
		return ""
	}
	stay := &r.newest.Replica.Stay
	voters := slices.DeleteFunc(stay.Group(), func(site addmemory.Site) bool {
		withdrawn, answered := r.withdrawn[site]
		return !answered || !stay.Counter.After(withdrawn)
	})
	if len(voters) >= needed(stay) {
		return ""
	}
	return fmt.Sprintf("only %d of its %d replicas can vote, and the others are down, gone or from older copies of their folders", len(voters), len(stay.Group()))
}

// Short reports whether the agent has fewer replicas that answer than it asked for.
func (r *Replicas) Short() bool {
	if r.newest.Replica == nil || r.newest.Replica.Stay.Final {
		return false
	}
	stay := &r.newest.Replica.Stay
	held := slices.DeleteFunc(stay.Group(), func(site addmemory.Site) bool { return !slices.Contains(r.holders, site) })
	return len(held) <= stay.Size
}

// Recovery is the replica from which an agent is to restart.
type Recovery struct {
	At      addmemory.Site
	Replica *protect.State
	// Missing names those of its group that have no replica, and all the members that
	// did not answer, since they may be in a later group.
	Missing []string
}

// Recover picks the replica that goes on, or says why none may. unreachable names the
// members that gave no answer.
func (r *Replicas) Recover(name string, members Members, unreachable []string, force bool) (Recovery, error) {
	plan := Recovery{At: r.newestAt, Replica: r.newest.Replica}
	if r.onlyBarred() && len(unreachable) == 0 {
		plan = Recovery{At: r.barredAt, Replica: r.barred}
	}
	if plan.Replica == nil {
		return Recovery{}, r.whyNoReplica(name, members, unreachable)
	}

	stay := &plan.Replica.Stay
	group, missing, present := stay.Group(), slices.Clone(unreachable), 0
	for _, site := range group {
		if slices.Contains(r.holders, site) {
			present++
		} else {
			missing = append(missing, members.Name(site))
		}
	}
	plan.Missing = sortedSet(missing)
	state := fmt.Sprintf("agent %q has %d of its %d replicas", name, present, len(group))
	switch {
	case present >= needed(stay):
		return Recovery{}, fault.New(fault.Conflict, "%s, which is enough for it to go on by itself", state)
	case !force:
		return Recovery{}, fault.New(fault.Conflict, "%s; --force (?force=true) would restart it from the one on peer %q, "+
			"which has version %d of its stay on %q (epoch %d, counter %d), and lose any steps known only to %s",
			state, members.Name(plan.At), plan.Replica.Version.Seq, members.Name(stay.Host), stay.Counter.Epoch, stay.Counter.Moves, strings.Join(plan.Missing, ", "))
	}
	return plan, nil
}

func (r *Replicas) whyNoReplica(name string, members Members, unreachable []string) error {
	host, protection := r.newest.Stay.Site, r.newest.Protect
	ended := host == 0 && r.newest.Stay.Counter.Birth != 0
	switch {
	case host != 0 && protection != "" && !protection.Replicated():
		return fault.New(fault.Conflict, "agent %q is a %s agent, which has no replicas; only its host, peer %q, can run it", name, protection, members.Name(host))
	case ended, host == 0 && len(unreachable) == 0:
		return fault.New(fault.UnknownAgent, "there is no agent %q to recover", name)
	case len(unreachable) > 0:
		return fault.New(fault.Unavailable, "no peer that answers has a current replica of agent %q; there is no answer from %s", name, strings.Join(unreachable, ", "))
	}
	return fault.New(fault.AgentLost, "no peer has a current replica of agent %q", name)
}
