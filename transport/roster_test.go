package transport

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"pgregory.net/rapid"
)

func TestRostersConvergeInAnyOrder(t *testing.T) {
	ids := []peer.ID{newID(), newID(), newID(), newID()}
	rapid.Check(t, func(t *rapid.T) {
		var records []Member
		for _, id := range ids {
			m := Member{ID: id, Name: rapid.SampledFrom([]string{"x", "y"}).Draw(t, "name"), Joined: rapid.Int64Range(1, 2).Draw(t, "joined")}
			for range rapid.IntRange(1, 3).Draw(t, "records") {
				m.Version = rapid.Uint64Range(1, 3).Draw(t, "version")
				m.Labels = map[string]string{"k": rapid.SampledFrom([]string{"1", "2"}).Draw(t, "label")}
				m.Left = rapid.IntRange(0, 7).Draw(t, "left") == 0
				records = append(records, m)
			}
		}
		hear := func(r *roster, records ...Member) *roster { return r.with(r.news("", records)) }
		var views [2]*roster
		for i := range views {
			views[i] = new(roster)
			for _, m := range rapid.Permutation(records).Draw(t, "order") {
				views[i] = hear(views[i], m)
			}
		}
		a, b := hear(views[0], views[1].members...), hear(views[1], views[0].members...)
		if a.digest != b.digest || !slices.EqualFunc(a.members, b.members, Member.equal) {
			t.Fatalf("after one exchange:\n%v\n%v", a.members, b.members)
		}
		for _, m := range records {
			if m.Left && a.has(m.ID) {
				t.Fatalf("%v came back", m)
			}
			if holder, _ := a.named(m.Name); a.has(m.ID) && holder.ID != m.ID {
				t.Fatalf("%q is held twice", m.Name)
			}
		}
		if !slices.ContainsFunc(records, func(m Member) bool { return m.Left }) {
			for _, m := range records {
				if holder, held := a.named(m.Name); !held || m.seniorTo(holder) {
					t.Fatalf("%v lost its name to %v", m, holder)
				}
			}
		}
	})
}

func TestNewcomerIsJuniorWhateverTheClock(t *testing.T) {
	founder := Member{ID: newID(), Name: "a", Joined: time.Unix(2000, 0).UnixMicro()}
	changes, refused := new(roster).with([]Member{founder}).admit(Member{ID: newID(), Name: "b"}, false, time.Unix(1000, 0))
	if refused != "" || changes[0].Joined <= founder.Joined {
		t.Errorf("admitted as %v, refusal %q", changes, refused)
	}
}

func TestFullRosterTakesNoMore(t *testing.T) {
	var all []Member
	for i := range maxMembers + 1 {
		all = append(all, Member{ID: peer.ID(fmt.Sprint(i)), Name: fmt.Sprint(i)})
	}
	r := new(roster).with(all)
	_, refused := r.admit(all[maxMembers], false, time.Now())
	if len(r.members) != maxMembers || refused != refusedFull || len(r.news("", all)) > 0 {
		t.Errorf("%d members, refusal %q", len(r.members), refused)
	}
}

func TestRecordLimits(t *testing.T) {
	labels := func(n int, value string) map[string]string {
		all := make(map[string]string)
		for i := range n {
			all[fmt.Sprint(i)] = value
		}
		return all
	}
	good := Member{ID: newID(), Name: strings.Repeat("a", 57) + "z09._-", Labels: labels(maxLabels, "é")}
	if err := good.check(); err != nil {
		t.Fatal(err)
	}
	for what, spoil := range map[string]func(*Member){
		"no ID":          func(m *Member) { m.ID = "" },
		"no name":        func(m *Member) { m.Name = "" },
		"long name":      func(m *Member) { m.Name += "a" },
		"odd name":       func(m *Member) { m.Name = "a b" },
		"many labels":    func(m *Member) { m.Labels = labels(maxLabels+1, "") },
		"long label":     func(m *Member) { m.Labels = labels(1, strings.Repeat("v", maxLabelValue+1)) },
		"control label":  func(m *Member) { m.Labels = labels(1, "\x1b[2J") },
		"large record":   func(m *Member) { m.Labels = labels(maxLabels, strings.Repeat("v", maxLabelValue)) },
		"empty address":  func(m *Member) { m.Addrs = []ma.Multiaddr{nil} },
		"many addresses": func(m *Member) { m.Addrs = slices.Repeat([]ma.Multiaddr{ma.StringCast(anyTCP)}, maxAddrs+1) },
	} {
		m := good
		if spoil(&m); m.check() == nil {
			t.Errorf("a record with %s was accepted", what)
		}
	}
}
