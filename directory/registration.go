package directory

import (
	"cmp"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
)

// Claim is a bid to give a name to a new agent.
type Claim struct {
	// ID is the spawner's own, by which it knows that its bid has won.
	ID     uint64
	Birth  uint64
	Origin addmemory.Site
	// Backups are the paper's backup routers, best first: at most N.
	Backups []addmemory.Site
	// Spec says what to run. The directory does not read it.
	Spec string
}

// Initial is the paper's initial configuration, as an inform: the origin at
// n+1, and the backups at n down to 1, as if the agent had visited them.
func (c Claim) Initial(n int) addmemory.Memory {
	if c.Birth == 0 {
		return nil
	}
	var m addmemory.Memory
	for i, site := range slices.Concat([]addmemory.Site{c.Origin}, c.Backups[:min(n, len(c.Backups))]) {
		m = append(m, addmemory.Entry{Site: site, Counter: addmemory.Counter{Birth: c.Birth, Moves: uint64(n + 1 - i)}})
	}
	return m
}

// Tombstone records the end of one birth.
type Tombstone struct {
	Birth uint64
	// Site is the last host, which can say what became of a message.
	Site addmemory.Site
	// Lost is set if the agent died with its host rather than stopped.
	Lost bool
	// Cleared is set once someone has accepted that loss, by stopping the agent.
	Cleared bool
}

// tombstonesKept bounds the history of a name that is used again and again.
const tombstonesKept = 8

// Registration is what is known of a name's births. It holds only decided
// facts, so any site may keep one and any two may be merged.
type Registration struct {
	// Born is the latest claim whose agent is known to have been created.
	Born Claim
	// Tombstones is newest first.
	Tombstones []Tombstone
	// Change is the latest word of an agent's level, once that has differed from its claim's.
	Change Change
}

// Change says how an agent was protected in a stay. The directory does not read Level.
type Change struct {
	Stay  addmemory.Counter
	Level string
}

// Changed reports whether Change is about Born.
func (r *Registration) Changed() bool {
	return r.Born.Birth != 0 && r.Change.Stay.Birth == r.Born.Birth
}

// Merge adds what other knows, and reports whether any of it was news.
func (r *Registration) Merge(other Registration) bool {
	news := other.Born.Birth > r.Born.Birth
	if news {
		r.Born = other.Born
	}
	if other.Change.Stay.After(r.Change.Stay) {
		r.Change, news = other.Change, true
	}
	for _, tombstone := range other.Tombstones {
		i, known := slices.BinarySearchFunc(r.Tombstones, tombstone, func(a, b Tombstone) int { return cmp.Compare(b.Birth, a.Birth) })
		if !known && i < tombstonesKept {
			r.Tombstones = slices.Concat(r.Tombstones[:i], []Tombstone{tombstone}, r.Tombstones[i:min(len(r.Tombstones), tombstonesKept-1)])
			news = true
		} else if known && r.Tombstones[i].with(tombstone) != r.Tombstones[i] {
			r.Tombstones = slices.Clone(r.Tombstones)
			r.Tombstones[i], news = r.Tombstones[i].with(tombstone), true
		}
	}
	return news
}

// with adds another word of the same end. A host that was restored from a copy can report the
// loss of an agent that it had stopped. The loss then stands, since the sites must come to agree,
// and a loss has the name wait for someone to look.
func (t Tombstone) with(other Tombstone) Tombstone {
	t.Lost, t.Cleared = t.Lost || other.Lost, t.Cleared || other.Cleared
	return t
}

// Ended is the birth up to which every agent of this name is known to be over.
func (r *Registration) Ended() uint64 {
	ended := max(r.Born.Birth, 1) - 1
	if len(r.Tombstones) > 0 {
		ended = max(ended, r.Tombstones[0].Birth)
	}
	return ended
}

// Live reports whether Born is not known to be over.
func (r *Registration) Live() bool { return r.Born.Birth > r.Ended() }

// Loss is the tombstone of the latest birth, if that was lost and has not been cleared.
func (r *Registration) Loss() (Tombstone, bool) {
	tombstone, found := r.Tombstone(r.Ended())
	return tombstone, found && tombstone.Lost && !tombstone.Cleared && !r.Live()
}

// Tombstone finds that of a birth.
func (r *Registration) Tombstone(birth uint64) (Tombstone, bool) {
	i := slices.IndexFunc(r.Tombstones, func(g Tombstone) bool { return g.Birth == birth })
	if i < 0 {
		return Tombstone{}, false
	}
	return r.Tombstones[i], true
}
