package admin

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// Peers may cut their parts anywhere, and may hold the same name.
func TestMergedPagesMissAndRepeatNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfDistinct(rapid.StringMatching("[a-m]"), rapid.ID)
		stores := rapid.SliceOfN(names, 1, 4).Draw(t, "stores")
		want := map[string]addmemory.Counter{}
		for host, store := range stores {
			slices.Sort(store)
			for _, name := range store {
				want[name] = addmemory.Counter{Moves: uint64(host)}
			}
		}
		cuts := rapid.SliceOfN(rapid.IntRange(1, 5), len(stores), len(stores)).Draw(t, "cuts")
		// A peer may also answer with nothing, having read names that are no agents.
		crawl := rapid.Bool().Draw(t, "crawl")
		c := newCluster(len(stores))
		fetch := func(m transport.Member, r Range) (theirs part[wire.Info], _ error) {
			if crawl && len(r.After) < pageRounds/2 {
				return part[wire.Info]{End: r.After + "-"}, nil
			}
			host := slices.IndexFunc(c.members, func(other transport.Member) bool { return other.ID == m.ID })
			for _, name := range stores[host] {
				if name > r.After {
					theirs.Items = append(theirs.Items, wire.Info{Name: name, Counter: addmemory.Counter{Moves: uint64(host)}})
				}
			}
			return agentList.cut(theirs, cuts[host]), nil
		}
		count, after := rapid.IntRange(1, 5).Draw(t, "count"), ""
		for next, more := "", true; more; {
			whole, err := agentList.page(c.services[0], c.members, Range{next, count}, fetch)
			if err != nil || len(whole.Items) > count {
				t.Fatalf("a page of %d has %d items: %v", count, len(whole.Items), err)
			}
			for _, r := range whole.Items {
				if counter, due := want[r.Name]; !due || counter != r.Counter || r.Name <= after {
					t.Fatalf("%+v is repeated, stale or out of order", r)
				}
				delete(want, r.Name)
				after = r.Name
			}
			next, more = whole.Next, whole.Next != ""
		}
		if len(want) > 0 {
			t.Fatalf("never listed %v", want)
		}
	})
}

func TestMalformedCallsAreRefused(t *testing.T) {
	request := func(name string, value any) []byte {
		data, err := encode([]byte(name+"\n"), value)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	for want, data := range map[string][]byte{
		`no call ""`:        nil,
		`no call "fly"`:     request("fly", 1),
		"EOF":               []byte("agents\n"),
		"gob":               request("agents", "text"),
		"list 0 items":      request("agents", agentQuery{Search: "x"}),
		"list 100001 items": request("letters", Range{Count: partRecordsMax + 1}),
		"from offset -1":    request("read-module", moduleQuery{Offset: -1}),
	} {
		if _, err := new(Service).Serve(t.Context(), "", data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", data, err, want)
		}
	}
}
