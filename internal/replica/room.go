package replica

import "github.com/fpnode/fpnode/addmemory"

// benched reports whether the host does without a member whose disk is full, as if it were
// down. Such a site takes no new replica. One that it has is kept up to date, so that deletions
// reach it, until its disk is exhausted.
func (r *replica) benched(site addmemory.Site) bool {
	disk := r.roster.Disk(site)
	if !disk.Full || r.member == nil || !r.hosts() || site == r.engine.Self.Site {
		return false
	}
	// A cramped agent takes no messages, and needs the vote for its trims and its stop.
	return r.member.Empty(site) || disk.Exhausted && r.cramped() == 0 && !r.slight()
}

// slight reports whether the replica is so small that even an exhausted disk should follow it.
// If it has been trimmed, that is what frees the disk.
func (r *replica) slight() bool {
	if !r.member.Partial {
		return r.member.Size() < r.engine.Bounds.SlightBytes()
	}
	// The agent knows the size of the parts that are in the store, but may be a step ahead.
	return r.agent != nil && r.agent.Slight() && !r.stay.unsent()
}

// cramped is a member whose disk is full, if no majority has room. Otherwise it is zero.
func (r *replica) cramped() addmemory.Site {
	stay := &r.member.Stay
	if stay.Guarded {
		return 0
	}
	return r.roster.Cramped(stay.Group(), stay.Majority())
}

// Cramped implements host.Group.
func (s *stay) Cramped() addmemory.Site { return s.replica.cramped() }

// lacksRoom keeps a full site from taking a new replica. The copy comes again.
func (s *Seat) lacksRoom(host addmemory.Site) bool {
	self := s.engine.Self.Site
	return s.replica == nil && host != self && s.roster.Full(self)
}
