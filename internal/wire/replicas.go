package wire

import (
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/router"
)

// Frames between the members of a protected agent's group.
type (
	// Replicate carries a copy. The key of each change is what follows the
	// PartsPrefix in a store.
	Replicate struct {
		Name string
		Copy protect.Copy
		// Waiting, for the host of a move, is the messages that the agent had yet to handle.
		Waiting []router.Batch
		// Staged is set if Copy.Staged is.
		Staged Staged
	}
	// Prepare begins a takeover.
	Prepare struct {
		Name    string
		Prepare protect.Prepare
	}
	// Standing answers either.
	Standing struct {
		Name   string
		Status protect.Status
		// Retiring asks for another site to be found in the sender's place.
		Retiring bool
		// Later is pointers beyond the stay that was asked about.
		Later addmemory.Memory
		// NoCode is set if the sender is absent because it cannot store the agent's code.
		NoCode bool
	}
	// Updates carries the steps of many agents from their host to one of their witnesses.
	Updates struct {
		Number  uint64
		Updates []Update
	}
	// UpdatesStored answers it, with a vote for each update but those at the places in Refused,
	// which is sorted.
	UpdatesStored struct {
		Number  uint64
		Refused []int
	}
)

// Update is one agent's share of Updates.
type Update struct {
	Name string
	protect.Update
}

// VersionFormat is that of the value of a VersionKey.
var VersionFormat = Format[protect.Version]{versionFields}

// Replica is a site's part in a protected agent's group.
type Replica struct {
	// As it is stored, State may have been overtaken by the name's VersionKey.
	protect.State
	// Boot is the start of the site in which it leads the group, or zero.
	Boot uint64
	// Unsure is set while another member may lack something.
	Unsure bool
	// Kind is that in its header, which an upgrade changes.
	Kind string
}

func (v *Replicate) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Copy.State, replicaStateFields)
	group(c, 3, &v.Copy.Since, versionFields)
	flag(c, 4, &v.Copy.Whole)
	list(c, 5, &v.Copy.Changes, changeFields)
	list(c, 7, &v.Waiting, batchFields)
	group(c, 9, &v.Staged, stagedFields)
	if c.decoding {
		v.Copy.Staged = v.Staged.Transfer != 0
	}
	c.require(v.Copy.Stay.Counter.Birth != 0 && (v.Copy.Whole || !v.Copy.Staged))
	requireWaiting(c, v.Waiting)
}

func (v *Prepare) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Prepare.Ballot, takeoverFields)
	group(c, 3, &v.Prepare.Position, positionFields)
	flag(c, 4, &v.Prepare.Forced)
}

func (v *Standing) fields(c *codec) {
	name(c, 1, &v.Name)
	group(c, 2, &v.Status.Position, positionFields)
	group(c, 3, &v.Status.Promised, takeoverFields)
	flag(c, 4, &v.Status.Established)
	flag(c, 5, &v.Status.Mismatch)
	flag(c, 6, &v.Status.CanHost)
	group(c, 7, &v.Status.Absent, counterFields)
	flag(c, 8, &v.Retiring)
	memory(c, 9, &v.Later)
	flag(c, 11, &v.NoCode)
}

func (v *Updates) fields(c *codec) {
	number(c, 1, &v.Number)
	list(c, 2, &v.Updates, updateFields)
	c.require(len(v.Updates) <= limit.Updates)
}

func updateFields(c *codec, v *Update) {
	name(c, 1, &v.Name)
	number(c, 2, &v.Since)
	group(c, 3, &v.Version, versionFields)
	list(c, 4, &v.Changes, changeFields)
	number(c, 6, &v.Lag)
}

func (v *UpdatesStored) fields(c *codec) {
	number(c, 1, &v.Number)
	list(c, 2, &v.Refused, func(c *codec, place *int) { count(c, 1, place) })
	c.require(slices.IsSorted(v.Refused))
}

func replicaFields(c *codec, v *Replica) {
	group(c, 1, &v.State, replicaStateFields)
	number(c, 2, &v.Boot)
	flag(c, 3, &v.Unsure)
	text(c, 4, &v.Kind)
}

func replicaStateFields(c *codec, v *protect.State) {
	group(c, 1, &v.Stay, stayFields)
	flag(c, 2, &v.Established)
	group(c, 3, &v.Promised, takeoverFields)
	group(c, 4, &v.Accepted, takeoverFields)
	group(c, 5, &v.Version, versionFields)
	optional(c, 6, &v.Next, stayFields)
	c.require(v.Next == nil || v.Next.Counter.Birth == v.Stay.Counter.Birth && v.Next.Counter.After(v.Stay.Counter))
}

func stayFields(c *codec, v *protect.Stay) {
	group(c, 1, &v.Policy, policyFields)
	group(c, 2, &v.Counter, counterFields)
	group(c, 3, &v.Parent, counterFields)
	number(c, 4, &v.Host)
	list(c, 5, &v.Witnesses, siteFields)
	memory(c, 7, &v.Memory)
	group(c, 9, &v.Base, versionFields)
	list(c, 10, &v.Former, siteFields)
	number(c, 12, &v.Failed)
	flag(c, 13, &v.Final)
	number(c, 14, &v.Permit)
	c.require(v.Host != 0 && len(v.Witnesses) <= limit.Redundancy && !slices.Contains(v.Witnesses, 0))
}

func policyFields(c *codec, v *protect.Policy) {
	flag(c, 1, &v.Guarded)
	count(c, 2, &v.Size)
	list(c, 3, &v.Pinned, siteFields)
	flag(c, 5, &v.Volatile)
	c.require(v.Size <= limit.Redundancy && len(v.Pinned) <= v.Size)
}

func versionFields(c *codec, v *protect.Version) {
	number(c, 1, &v.Seq)
	group(c, 2, &v.Author, counterFields)
}

func takeoverFields(c *codec, v *protect.Ballot) {
	number(c, 1, &v.Round)
	number(c, 2, &v.Site)
}

func positionFields(c *codec, v *protect.Position) {
	group(c, 1, &v.Stay, counterFields)
	group(c, 2, &v.Accepted, takeoverFields)
	group(c, 3, &v.Version, versionFields)
}

func changeFields(c *codec, v *protect.Change) {
	// An empty folder is not a deleted one.
	empty := v.Value != nil && len(v.Value) == 0
	text(c, 1, &v.Key)
	blob(c, 2, &v.Value)
	if flag(c, 3, &empty); empty && c.decoding {
		v.Value = []byte{}
	}
}
