package protect

import (
	"encoding/binary"
	"hash/fnv"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
)

// Policy is how an agent is protected. Only a closing changes it.
type Policy struct {
	// Guarded makes the witnesses rear guards, which need no majority.
	Guarded bool
	// Size is the number of witnesses wanted.
	Size int
	// Pinned are witnesses that do not slide out of the group.
	Pinned []addmemory.Site
	// Volatile is for an agent without witnesses, which is to keep nothing on disk either.
	Volatile bool
}

// Replicated reports whether the agent is to have witnesses.
func (p *Policy) Replicated() bool { return p.Size > 0 }

// Level is the policy as users name it.
func (p *Policy) Level() agentrt.Protection {
	switch {
	case p.Guarded:
		return agentrt.Guarded
	case p.Replicated():
		return agentrt.Quorum
	case p.Volatile:
		return agentrt.Memory
	default:
		return agentrt.Disk
	}
}

// Equal ignores the order of the pinned witnesses.
func (p *Policy) Equal(q Policy) bool {
	return p.Level() == q.Level() && p.Size == q.Size && len(p.Pinned) == len(q.Pinned) && len(without(p.Pinned, q.Pinned...)) == 0
}

// Stay is an agent's time at one site under one counter. It is a value.
type Stay struct {
	Policy
	// Parent is the stay whose closing this is, or zero if no group had the last.
	Counter, Parent addmemory.Counter
	Host            addmemory.Site
	// Witnesses is newest first, which is the order in which they take over.
	Witnesses []addmemory.Site
	// Memory is the directory's.
	Memory addmemory.Memory
	// Base is the state with which the stay begins.
	Base Version
	// Former is the sites that have left the group, and may not know it.
	Former []addmemory.Site
	// Failed is the host that was taken over from, until a stay has run after that.
	Failed addmemory.Site
	// Final marks the closing of an agent that has ended. It has no log.
	Final bool
	// Permit is what the host gave out when it agreed to a move.
	Permit uint64
}

// formerMax bounds Stay.Former. A replica left out of it goes at its next review.
const formerMax = 16

// First is the stay at an agent's origin, given the directory's initial
// configuration. The backup routers are its witnesses.
func First(policy Policy, initial addmemory.Memory) Stay {
	s := Stay{Policy: policy, Counter: initial[0].Counter, Host: initial[0].Site, Memory: initial[1:]}
	s.Base.Author = s.Counter
	for _, e := range s.Memory {
		s.Witnesses = append(s.Witnesses, e.Site)
	}
	s.Witnesses = slices.Concat(without(s.Witnesses, policy.Pinned...), without(policy.Pinned, s.Host))
	s.trim(func(addmemory.Site) bool { return true })
	return s
}

// Group is the host and then the witnesses.
func (s Stay) Group() []addmemory.Site { return append([]addmemory.Site{s.Host}, s.Witnesses...) }

// Includes reports whether site is in the group.
func (s *Stay) Includes(site addmemory.Site) bool {
	return site == s.Host || slices.Contains(s.Witnesses, site)
}

// Majority is more than half of the group, counting the host.
func (s *Stay) Majority() int { return (len(s.Witnesses)+1)/2 + 1 }

// Renewed is a next stay that changes nothing but the counter.
func (s Stay) Renewed() Stay {
	return Stay{Policy: s.Policy, Counter: s.Counter.Next(), Parent: s.Counter, Host: s.Host, Witnesses: s.Witnesses, Memory: s.Memory}
}

// Moved is the next stay at another site, with a memory of n. The window slides:
// the old host becomes a witness, and one drops out, an unsound one if any is.
func (s Stay) Moved(to addmemory.Site, n int, sound func(addmemory.Site) bool) Stay {
	next := s.Renewed()
	if to != s.Host {
		next.Host, next.Witnesses = to, without(s.Group(), to)
		next.Memory = addmemory.Add(n, addmemory.Entry{Site: s.Host, Counter: s.Counter}, addmemory.Remove(to, s.Memory))
		next.trim(sound)
	}
	return next
}

// Replaced is the next stay with recruit as a witness in place of gone. Either
// may be zero.
func (s Stay) Replaced(gone, recruit addmemory.Site, n int) Stay {
	next := s.Renewed()
	if recruit != 0 && !s.Memory.Has(recruit) {
		next = s.Visited(gone, recruit, n)
	}
	next.Witnesses, next.Pinned = without(s.Witnesses, gone), without(s.Pinned, gone)
	if recruit != 0 {
		next.Witnesses = append([]addmemory.Site{recruit}, next.Witnesses...)
	}
	return next
}

// Visited is the next stay after the directory's virtual visit to recruit.
func (s Stay) Visited(gone, recruit addmemory.Site, n int) Stay {
	next := s.Renewed()
	next.Memory = addmemory.Add(n, addmemory.Entry{Site: recruit, Counter: next.Counter}, addmemory.Remove(gone, s.Memory))
	next.Counter = next.Counter.Next()
	return next
}

func (s *Stay) trim(sound func(addmemory.Site) bool) {
	for _, soundToo := range []bool{false, true} {
		for i := len(s.Witnesses) - 1; i >= 0 && len(s.Witnesses) > s.Size; i-- {
			if site := s.Witnesses[i]; !slices.Contains(s.Pinned, site) && (soundToo || !sound(site)) {
				s.Witnesses = without(s.Witnesses, site)
			}
		}
	}
}

// takenOver is the next stay after a ballot that found the log open. The ballot
// becomes its epoch, and its branch one that no other proposer can pick.
func (s Stay) takenOver(b Ballot, host addmemory.Site, n int) Stay {
	next := s.Moved(host, n, func(addmemory.Site) bool { return true })
	next.Counter.Epoch += b.Round
	next.Counter.Branch = ancestry(s.Counter) | uint64(slices.Index(s.Group(), b.Site)+1)
	next.Failed = s.Host
	return next
}

// forcedBy is the counter of a takeover that an operator forced. It begins an era, and
// has branch bits that tell it from one forced on the other side of a partition.
func forcedBy(b Ballot, parent, next addmemory.Counter) addmemory.Counter {
	next.Epoch = (parent.Epoch/era+1)*era + b.Round
	next.Branch = next.Branch&^forcedBits | digest(uint64(b.Site), next.Branch)<<forcedShift
	return next
}

const (
	// proposerBits is the low bits of a branch, which say whose ballot began it.
	proposerBits = 0xff
	// forcedBits is its high bits, which after the first era say which forced takeover
	// it comes from.
	forcedShift        = 40
	forcedBits  uint64 = 1<<64 - 1<<forcedShift
)

func ancestry(parent addmemory.Counter) uint64 {
	branch := digest(parent.Birth, parent.Epoch, parent.Branch, parent.Moves) << 8
	if parent.Epoch >= era {
		return branch&^forcedBits | parent.Branch&forcedBits
	}
	return branch
}

func digest(numbers ...uint64) uint64 {
	var b []byte
	for _, x := range numbers {
		b = binary.BigEndian.AppendUint64(b, x)
	}
	h := fnv.New64a()
	_, _ = h.Write(b)
	return h.Sum64()
}

// era is the step by which a forced takeover raises the epoch, so that it outranks
// whatever the missing majority may do if it returns.
const era = 1_000_000

// Overrules reports whether a forced takeover lies between two counters, or each comes
// from another.
func Overrules(later, earlier addmemory.Counter) bool {
	if later.Epoch/era != earlier.Epoch/era {
		return later.Epoch > earlier.Epoch
	}
	return later.Epoch >= era && later.Branch&forcedBits != earlier.Branch&forcedBits
}

// Descends reports whether the counters alone show that the later stay came from
// the earlier: by moves, after at most one takeover of that very stay.
func Descends(later, earlier addmemory.Counter) bool {
	return later.Branch == earlier.Branch || later.Branch&^proposerBits == ancestry(earlier)
}

func without(sites []addmemory.Site, unwanted ...addmemory.Site) []addmemory.Site {
	return slices.DeleteFunc(slices.Clone(sites), func(site addmemory.Site) bool { return slices.Contains(unwanted, site) })
}
