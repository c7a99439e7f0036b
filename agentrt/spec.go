package agentrt

import (
	"slices"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Protection says when a step counts as committed.
type Protection string

// The levels of protection.
const (
	// Memory commits when the handler returns. The agent dies with its host.
	Memory Protection = "memory"
	// Disk commits when the host has synced the step, and survives its restart.
	Disk Protection = "disk"
	// Guarded commits when the host and its rear guards have synced the step. Any
	// one of them can go on alone, so a partition can fork the agent.
	Guarded Protection = "guarded"
	// Quorum commits when a majority of the host and its witnesses have synced the
	// step. Only a majority can go on, so there is never more than one agent.
	Quorum Protection = "quorum"
	// Voted is for a journey only. Each of its steps runs on several peers, and
	// commits when a majority of them agree.
	Voted Protection = "voted"
)

// Replicated reports whether the agent can outlive its host.
func (p Protection) Replicated() bool { return p == Guarded || p == Quorum }

// Spec describes an agent to spawn.
type Spec struct {
	Kind string
	// On is the first host: a peer's name or ID, or a label such as zone=eu. Empty
	// means the peer that spawns it.
	On string
	// Protect is Disk if empty.
	Protect Protection

	// Guards is for Guarded: at most the cluster's redundancy N. Zero means 2, or 1
	// if N is.
	Guards int
	// Replicas is for Quorum: 3, 5 or 7 with the host, and at most N+1. Zero means 3.
	Replicas int
	// Witnesses is for Quorum. It names peers, fewer than half of Replicas, that keep
	// a replica wherever the agent goes.
	Witnesses []string
	// Optimistic lets the step after a Step.Checkpoint start before the checkpoint
	// has committed. Receipts and sends still wait.
	Optimistic bool
}

// Check returns the spec with its defaults filled in, or what is wrong with it.
func (s Spec) Check() (Spec, error) {
	s, err := s.CheckProtection()
	if s.Kind == "" || len(s.Kind) > limit.NameBytes {
		err = fault.New(fault.Invalid, "an agent needs a kind, named in 1 to %d bytes", limit.NameBytes)
	}
	return s, err
}

// CheckProtection is Check for a spec that needs no kind.
func (s Spec) CheckProtection() (Spec, error) {
	if s.Protect == "" {
		s.Protect = Disk
	}
	if s.Protect == Quorum && s.Replicas == 0 {
		s.Replicas = 3
	}
	s.Witnesses = slices.Clone(s.Witnesses)
	switch {
	case slices.ContainsFunc(append([]string{s.On}, s.Witnesses...), func(place string) bool { return len(place) > limit.PlaceBytes }):
		return s, fault.New(fault.Invalid, "a peer's name or label has at most %d bytes", limit.PlaceBytes)
	case s.Protect == Voted:
		return s, fault.New(fault.Invalid, "a voted agent needs an itinerary that names the peers of each step; use `fpnode launch`")
	case s.Protect != Memory && s.Protect != Disk && !s.Protect.Replicated():
		return s, fault.New(fault.Invalid, "there is no protection level %.64q; use memory, disk, guarded or quorum", s.Protect)
	case s.Guards != 0 && s.Protect != Guarded:
		return s, fault.New(fault.Invalid, "only a guarded agent has guards, and this one is %s", s.Protect)
	case s.Guards < 0 || s.Guards > limit.Redundancy:
		return s, fault.New(fault.Invalid, "an agent has 1 to %d guards, not %d", limit.Redundancy, s.Guards)
	case s.Protect != Quorum && (s.Replicas != 0 || len(s.Witnesses) > 0):
		return s, fault.New(fault.Invalid, "only a quorum agent has replicas and witnesses, and this one is %s", s.Protect)
	case s.Protect == Quorum && !slices.Contains([]int{3, 5, 7}, s.Replicas):
		return s, fault.New(fault.Invalid, "a quorum has 3, 5 or 7 replicas, not %d", s.Replicas)
	case len(s.Witnesses) > s.Replicas/2:
		return s, fault.New(fault.Invalid, "of %d replicas at most %d can be pinned witnesses, not %d", s.Replicas, s.Replicas/2, len(s.Witnesses))
	}
	return s, nil
}
