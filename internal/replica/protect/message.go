package protect

import (
	"cmp"

	"github.com/fpnode/fpnode/addmemory"
)

// Version names one state of an agent. Only a stay's host writes under its
// counter, and never after a restart, so no two states have the same.
type Version struct {
	Seq    uint64
	Author addmemory.Counter
}

// Ballot is a member's attempt to close a stay. Zero is the host's.
type Ballot struct {
	Round uint64
	Site  addmemory.Site
}

func (b Ballot) compare(c Ballot) int {
	return cmp.Or(cmp.Compare(b.Round, c.Round), cmp.Compare(b.Site, c.Site))
}

// Position is how far a member has got. It never goes back.
type Position struct {
	Stay     addmemory.Counter
	Accepted Ballot
	Version  Version
}

// Compare orders positions by stay, then ballot, then version.
func (p Position) Compare(q Position) int {
	return cmp.Or(p.Stay.Compare(q.Stay), p.Accepted.compare(q.Accepted), cmp.Compare(p.Version.Seq, q.Version.Seq))
}

// Change sets a part, or deletes it if Value is nil.
type Change struct {
	Key   string
	Value []byte
}

// Message is a *Copy, a *Prepare or a *Status. Any may be lost, repeated or late.
type Message interface{ message() }

// Copy brings a member to its sender's position. It is Paxos's accept, and how
// decisions are learnt. The answer is a Status.
type Copy struct {
	// State.Promised is not used.
	State
	// Changes turn version Since into State.Version, or are all the parts if Whole.
	Since   Version
	Whole   bool
	Changes []Change
	// Staged is set if most of a whole copy has gone ahead, as [Large] describes.
	Staged bool
}

// Prepare asks for a promise to vote under no lower ballot. The answer is a
// Status, and a Copy if the candidate is behind.
type Prepare struct {
	Ballot   Ballot
	Position Position
	// Forced is an operator's word that the host is gone.
	Forced bool
}

// Status is a member's synced state.
type Status struct {
	Position    Position
	Promised    Ballot
	Established bool
	// Mismatch is set if a Copy built on a version that the member does not have.
	Mismatch bool
	// CanHost is set if it could run the agent.
	CanHost bool
	// Absent is a stay in which it will take no part.
	Absent addmemory.Counter
}

func (*Copy) message()    {}
func (*Prepare) message() {}
func (*Status) message()  {}
