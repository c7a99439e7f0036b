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

// Grave is the tombstone of one birth.
type Grave struct {
	Birth uint64
	// Site is the last host, which can say what became of a message.
	Site addmemory.Site
	// Lost is set if the agent died with its host rather than stopped.
	Lost bool
	// Cleared is set once someone has accepted that loss, by stopping the agent.
	Cleared bool
}

// gravesKept bounds the history of a name that is used again and again.
const gravesKept = 8

// Registration is what is known of a name's births. It holds only decided
// facts, so any site may keep one and any two may be merged.
type Registration struct {
	// Born is the latest claim whose agent is known to have been created.
	Born Claim
	// Graves is newest first.
	Graves []Grave
}

// Merge adds what other knows, and reports whether any of it was news.
func (r *Registration) Merge(other Registration) bool {
	news := other.Born.Birth > r.Born.Birth
	if news {
		r.Born = other.Born
	}
	for _, grave := range other.Graves {
		i, known := slices.BinarySearchFunc(r.Graves, grave, func(a, b Grave) int { return cmp.Compare(b.Birth, a.Birth) })
		if !known && i < gravesKept {
			r.Graves = slices.Concat(r.Graves[:i], []Grave{grave}, r.Graves[i:min(len(r.Graves), gravesKept-1)])
			news = true
		} else if known && grave.Cleared && !r.Graves[i].Cleared {
			r.Graves = slices.Clone(r.Graves)
			r.Graves[i].Cleared, news = true, true
		}
	}
	return news
}

// Ended is the birth up to which every agent of this name is known to be over.
func (r *Registration) Ended() uint64 {
	ended := max(r.Born.Birth, 1) - 1
	if len(r.Graves) > 0 {
		ended = max(ended, r.Graves[0].Birth)
	}
	return ended
}

// Live reports whether Born is not known to be over.
func (r *Registration) Live() bool { return r.Born.Birth > r.Ended() }

// Loss is the tombstone of the latest birth, if that was lost and has not been cleared.
func (r *Registration) Loss() (Grave, bool) {
	grave, found := r.Grave(r.Ended())
	return grave, found && grave.Lost && !grave.Cleared && !r.Live()
}

// Grave finds the tombstone of a birth.
func (r *Registration) Grave(birth uint64) (Grave, bool) {
	i := slices.IndexFunc(r.Graves, func(g Grave) bool { return g.Birth == birth })
	if i < 0 {
		return Grave{}, false
	}
	return r.Graves[i], true
}
