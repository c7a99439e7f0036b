package admin

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/wire"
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
		count, after := rapid.IntRange(1, 5).Draw(t, "count"), ""
		for more := true; more; {
			var whole part[wire.Info]
			for host, store := range stores {
				var theirs part[wire.Info]
				for _, name := range store {
					if name > after {
						theirs.Items = append(theirs.Items, wire.Info{Name: name, Counter: addmemory.Counter{Moves: uint64(host)}})
					}
				}
				theirs = agentList.cut(theirs.Items, rapid.IntRange(1, count).Draw(t, "cut"))
				whole = agentList.merge(whole, theirs, count)
			}
			for _, r := range whole.Items {
				if counter, due := want[r.Name]; !due || counter != r.Counter || r.Name <= after {
					t.Fatalf("%+v is repeated, stale or out of order", r)
				}
				delete(want, r.Name)
				after = r.Name
			}
			more = agentList.end(whole) != ""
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
		`no call ""`:       nil,
		`no call "fly"`:    request("fly", 1),
		"EOF":              []byte("agents\n"),
		"gob":              request("agents", "text"),
		"list 0 items":     request("agents", agentQuery{Search: "x"}),
		"list 10001 items": request("letters", Range{Count: MaxPageItems + 1}),
		"from offset -1":   request("read-module", moduleQuery{Offset: -1}),
	} {
		if _, err := new(Service).Serve(t.Context(), "", data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", data, err, want)
		}
	}
}
