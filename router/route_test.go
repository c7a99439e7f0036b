package router_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/router"
)

func TestNextHopsFollowsTheMode(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		up := rapid.SliceOfN(rapid.Bool(), 0, 5).Draw(t, "up")
		alive := func(site addmemory.Site) bool { return up[site-1] }
		var pointers addmemory.Memory
		for i := range uint64(len(up)) {
			pointers = append(pointers, addmemory.Entry{Site: addmemory.Site(i + 1), Counter: addmemory.Counter{Moves: 9 - i}})
		}
		live := slices.DeleteFunc(slices.Clone(pointers), func(p addmemory.Entry) bool { return !alive(p.Site) })
		detour := rapid.IntRange(0, 7).Draw(t, "detour")

		want := map[router.Mode]addmemory.Memory{router.Flood: live, router.Simple: nil, router.Failover: nil}
		if len(live) > 0 {
			want[router.Failover] = addmemory.Memory{live[detour%len(live)]}
			if up[0] {
				want[router.Simple] = pointers[:1]
			}
		}
		for mode, hops := range want {
			if got := router.NextHops(mode, pointers, alive, detour); !slices.Equal(got, hops) {
				t.Fatalf("%s takes %v, want %v", mode, got, hops)
			}
		}
	})
}
