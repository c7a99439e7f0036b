package audit

import (
	"fmt"
	"reflect"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/spec"
)

// Replica is what one site has stored as a member of a protected agent's group.
type Replica struct {
	Site addmemory.Site
	protect.State
}

// CheckGroup checks the replicas of one birth, as they were at one instant:
//
//   - one-decision: a stay is the same wherever it is known, and with witnesses no
//     two stays follow one.
//   - no-receipt-lost: a stay begins with every version that a majority of the last
//     has voted for.
//   - one-committing-host: only the newest stay has a majority that would still
//     take its host's steps.
//
// Guards promise only the first half of the first, since a partition can fork them.
// The same goes for the stays on either side of a forced recovery.
func CheckGroup(replicas []Replica) *spec.Violation {
	for i := range replicas {
		for j := range replicas {
			if v := checkPair(&replicas[i], &replicas[j], replicas); v != nil {
				v.Sites = []addmemory.Site{replicas[i].Site, replicas[j].Site}
				return v
			}
		}
	}
	return nil
}

func checkPair(a, b *Replica, all []Replica) *spec.Violation {
	early, late := a.Stay, b.Stay
	switch {
	case early.Counter == late.Counter && !sameStay(early, late):
		return &spec.Violation{Invariant: "one-decision", Detail: fmt.Sprintf("stay %v has two different groups or beginnings", early.Counter)}
	case early.Guarded || !late.Counter.After(early.Counter) || protect.Overrules(late.Counter, early.Counter):
	case early.Parent == late.Parent && early.Parent.Birth != 0:
		return &spec.Violation{Invariant: "one-decision", Detail: fmt.Sprintf("stays %v and %v both follow %v", early.Counter, late.Counter, early.Parent)}
	case unpromised(early, late.Base.Seq+1, all) >= early.Majority():
		return &spec.Violation{Invariant: "no-receipt-lost", Detail: fmt.Sprintf("stay %v begins at version %d, but a majority of stay %v has a later one",
			late.Counter, late.Base.Seq, early.Counter)}
	case open(early, all) >= early.Majority():
		return &spec.Violation{Invariant: "one-committing-host", Detail: fmt.Sprintf("stay %v has begun, but the host of %v still has a majority", late.Counter, early.Counter)}
	}
	return nil
}

func sameStay(s, t protect.Stay) bool {
	return s.Host == t.Host && s.Base == t.Base && s.Parent == t.Parent && reflect.DeepEqual(s.Group(), t.Group())
}

// unpromised counts the members of a stay that have a version as its host's voters.
func unpromised(stay protect.Stay, seq uint64, all []Replica) int {
	return count(stay, all, func(r *Replica) bool { return r.Version.Seq >= seq })
}

// open counts the members of a stay that know of no attempt to close it.
func open(stay protect.Stay, all []Replica) int {
	return count(stay, all, func(r *Replica) bool { return r.Next == nil })
}

func count(stay protect.Stay, all []Replica, test func(*Replica) bool) (members int) {
	for i := range all {
		if r := &all[i]; r.Stay.Counter == stay.Counter && stay.Includes(r.Site) && r.Promised == (protect.Ballot{}) && test(r) {
			members++
		}
	}
	return members
}

// atRest reports whether a protected agent has one host, in its newest stay. Between
// two stays it has none, and a deposed host believes that it has it until told. The
// losing side of a fork may even have given up its guards, and be in transit.
func atRest(replicas []Replica, stored []Stored) bool {
	var newest addmemory.Counter
	for i := range replicas {
		if replicas[i].Stay.Counter.After(newest) {
			newest = replicas[i].Stay.Counter
		}
	}
	hosted := false
	for i := range stored {
		site := &stored[i]
		deposed := site.Present && site.Mob != newest
		if deposed || len(site.Leaving) > 0 || site.Loc.Newest().After(newest) {
			return false
		}
		hosted = hosted || site.Present
	}
	return hosted
}
