package members_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

type sites = []addmemory.Site

const patience = 5 * time.Second

// ranked is the members, best first for agent "x". Tests call them by that rank: the first
// is named "p0", and has the ID "id0".
var ranked = directory.Rank("x", sites{1, 2, 3, 4, 5}, 5)

// departed is a site that has left.
const departed = 6

// newRoster is that of p0, under a redundancy of two. p2 and p3 have the label zone=east.
func newRoster(down ...addmemory.Site) (r *members.Roster, now *time.Time) {
	all := []members.Member{{Site: departed, Name: "departed", Left: true}}
	for i, site := range ranked {
		m := members.Member{Site: site, Name: fmt.Sprint("p", i), ID: fmt.Sprint("id", i)}
		if i == 2 || i == 3 {
			m.Labels = map[string]string{"zone": "east"}
		}
		all = append(all, m)
	}
	now = new(time.Unix(1e9, 0))
	r = members.NewRoster(directory.Self{Site: ranked[0], N: 2}, all, func() time.Time { return *now }, patience)
	for _, site := range down {
		r.SetAlive(site, false)
	}
	return r, now
}

func memory(of ...addmemory.Site) (m addmemory.Memory) {
	for _, site := range of {
		m = append(m, addmemory.Entry{Site: site})
	}
	return m
}

func TestChooseTakesTheBestPeerAtAPlace(t *testing.T) {
	for name, test := range map[string]struct {
		place          string
		down, declined sites
		want           addmemory.Site
		err            error
	}{
		"by name":                  {place: "p4", want: ranked[4]},
		"by ID":                    {place: "id1", want: ranked[1]},
		"by label":                 {place: "zone=east", want: ranked[2]},
		"anywhere":                 {place: members.Anywhere, want: ranked[0]},
		"one that is alive":        {place: "zone=east", down: ranked[2:3], want: ranked[3]},
		"a suspect, failing that":  {place: "zone=east", down: ranked[2:4], want: ranked[2]},
		"not one that declined":    {place: "zone=east", down: ranked[3:4], declined: ranked[2:3], want: ranked[3]},
		"none, if all declined":    {place: "zone=east", declined: ranked[2:4]},
		"a label that nobody has":  {place: "zone=", err: fault.UnknownPeer},
		"a peer that has departed": {place: "departed", err: fault.UnknownPeer},
	} {
		r, _ := newRoster(test.down...)
		if got, err := r.Choose("x", test.place, test.declined); got != test.want || !errors.Is(err, test.err) {
			t.Errorf("%s: got %d and %v, want %d and %v", name, got, err, test.want, test.err)
		}
	}
}

func TestBackupsAreTheBestPeersBesideTheOrigin(t *testing.T) {
	for name, test := range map[string]struct {
		down, want sites
		witnesses  int
		transient  bool
	}{
		"as a rule":                     {want: sites{ranked[0], ranked[2]}},
		"without a suspect":             {down: ranked[2:3], want: sites{ranked[0], ranked[3]}},
		"without a transient site":      {transient: true, want: ranked[2:4]},
		"with it, as the last choice":   {transient: true, down: ranked[2:4], want: sites{ranked[4], ranked[0]}},
		"fewer, if too few are alive":   {down: ranked[2:], want: ranked[:1]},
		"but no fewer than a group has": {down: ranked[2:], witnesses: 2, want: sites{ranked[0], ranked[2]}},
	} {
		r, _ := newRoster(test.down...)
		if got := r.Backups("x", ranked[1], test.witnesses, test.transient); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestRecruitFillsAMemoryWithPatience(t *testing.T) {
	for name, test := range map[string]struct {
		memory, down  sites
		wait          time.Duration
		recruit, gone addmemory.Site
	}{
		"a full memory":         {memory: ranked[1:3]},
		"a short one":           {memory: ranked[1:2], recruit: ranked[2]},
		"a new suspect":         {memory: ranked[1:3], down: ranked[1:2], wait: patience - 1},
		"an old suspect":        {memory: ranked[1:3], down: ranked[1:2], wait: patience, recruit: ranked[3], gone: ranked[1]},
		"a site that has left":  {memory: sites{ranked[1], departed}, recruit: ranked[2], gone: departed},
		"nobody to replace one": {memory: ranked[1:3], down: ranked[2:], wait: patience},
	} {
		r, now := newRoster(test.down...)
		*now = now.Add(test.wait)
		if recruit, gone := r.Recruit("x", memory(test.memory...)); recruit != test.recruit || gone != test.gone {
			t.Errorf("%s: got %d for %d, want %d for %d", name, recruit, gone, test.recruit, test.gone)
		}
	}
}

func TestASubstituteComesFromTheMemoryIfOneThereIsFit(t *testing.T) {
	r, now := newRoster()
	stay := protect.Stay{Host: ranked[0], Witnesses: ranked[1:2], Memory: memory(ranked[1], ranked[4])}
	want := func(when string, unfit, want addmemory.Site) {
		t.Helper()
		if got := r.Substitute("x", stay, func(site addmemory.Site) bool { return site == unfit }); got != want {
			t.Errorf("%s: got %d, want %d", when, got, want)
		}
	}
	want("as a rule", 0, ranked[4])
	want("if that is unfit", ranked[4], ranked[2])
	r.SetRetiring(ranked[4], now.Add(time.Second))
	r.SetAlive(ranked[2], false)
	want("with one retiring and one down", 0, ranked[3])
	want("with none left", ranked[3], 0)
	*now = now.Add(time.Second)
	want("once the request to retire has run out", 0, ranked[4])
}

func TestPolicyIsTheGroupOrWhyItCannotBeHad(t *testing.T) {
	quorum := func(replicas int, witnesses ...string) agentrt.Spec {
		return agentrt.Spec{Protect: agentrt.Quorum, Replicas: replicas, Witnesses: witnesses}
	}
	for name, test := range map[string]struct {
		spec agentrt.Spec
		down sites
		want protect.Policy
		err  error
	}{
		"no group":               {spec: agentrt.Spec{Protect: agentrt.Disk}, down: ranked[1:]},
		"guards by default":      {spec: agentrt.Spec{Protect: agentrt.Guarded}, want: protect.Policy{Guarded: true, Size: 2}},
		"named witnesses":        {spec: quorum(3, "p4", "id1"), want: protect.Policy{Size: 2, Pinned: sites{ranked[4], ranked[1]}}},
		"just enough peers":      {spec: quorum(3), down: ranked[2:], want: protect.Policy{Size: 2}},
		"too few for guards":     {spec: agentrt.Spec{Protect: agentrt.Guarded}, down: ranked[1:], err: fault.Unavailable},
		"too few":                {spec: quorum(3), down: ranked[1:], err: fault.Unavailable},
		"beyond the redundancy":  {spec: quorum(5), err: fault.Invalid},
		"an unknown witness":     {spec: quorum(3, "departed"), err: fault.UnknownPeer},
		"a witness named twice":  {spec: quorum(3, "p1", "id1"), err: fault.Invalid},
		"a witness that is down": {spec: quorum(3, "p4"), down: ranked[4:], want: protect.Policy{Size: 2, Pinned: ranked[4:]}},
	} {
		r, _ := newRoster(test.down...)
		if got, err := r.Policy(test.spec); !errors.Is(err, test.err) || err == nil && !reflect.DeepEqual(got, test.want) {
			t.Errorf("%s: got %+v and %v, want %+v and %v", name, got, err, test.want, test.err)
		}
	}
}
