package addmemory_test

import (
	"flag"
	"log"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/fpnode/fpnode/addmemory"
)

// TestMain makes a run repeatable. Pass -rapid.seed for other cases.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1000"} {
		if err := flag.Set(name, value); err != nil {
			log.Fatal(err)
		}
	}
	m.Run()
}

// The ranges are small so that sites and counters often collide.
var (
	anyN       = rapid.IntRange(1, 5)
	anySite    = rapid.Map(rapid.Uint64Range(1, 7), func(s uint64) addmemory.Site { return addmemory.Site(s) })
	anyCounter = rapid.Custom(func(t *rapid.T) addmemory.Counter {
		return addmemory.Counter{
			Birth: rapid.Uint64Range(1, 2).Draw(t, "birth"),
			Epoch: rapid.Uint64Range(0, 1).Draw(t, "epoch"),
			Moves: rapid.Uint64Range(0, 5).Draw(t, "moves"),
		}
	})
	anyEntry = rapid.Custom(func(t *rapid.T) addmemory.Entry {
		return addmemory.Entry{Site: anySite.Draw(t, "site"), Counter: anyCounter.Draw(t, "counter")}
	})
	// anyStays is entries that could all be true: each counter has one site.
	anyStays = rapid.SliceOfDistinct(anyEntry, func(e addmemory.Entry) addmemory.Counter { return e.Counter })
)

// timestamp flattens a small counter into the paper's natural number, without
// relying on Compare.
func timestamp(c addmemory.Counter) int { return int(c.Birth*10000 + c.Epoch*100 + c.Moves) }

// newest is what a memory of size n should hold after hearing of these stays.
func newest(n int, stays []addmemory.Entry) addmemory.Memory {
	stays = slices.Clone(stays)
	slices.SortFunc(stays, func(a, b addmemory.Entry) int { return timestamp(b.Counter) - timestamp(a.Counter) })
	var m addmemory.Memory
	seen := map[addmemory.Site]bool{}
	for _, e := range stays {
		if !seen[e.Site] && len(m) < n {
			m = append(m, e)
		}
		seen[e.Site] = true
	}
	return m
}

func drawMemory(t *rapid.T, n int) addmemory.Memory { return newest(n, anyStays.Draw(t, "stays")) }

func TestAddKeepsMemorySortedDistinctAndWithinN(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := anyN.Draw(t, "n")
		var m addmemory.Memory
		for _, e := range rapid.SliceOfN(anyEntry, 1, 30).Draw(t, "entries") {
			m = addmemory.Add(n, e, m)
			if len(m) == 0 || len(m) > n {
				t.Fatalf("%v has not 1 to %d entries", m, n)
			}
			seen := map[addmemory.Site]bool{}
			for i, known := range m {
				if seen[known.Site] {
					t.Fatalf("%v names site %d twice", m, known.Site)
				}
				seen[known.Site] = true
				if i > 0 && timestamp(m[i-1].Counter) <= timestamp(known.Counter) {
					t.Fatalf("the counters of %v do not fall", m)
				}
			}
		}
	})
}

func TestAddNeverReplacesNewerWithOlder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := anyN.Draw(t, "n")
		before, e := drawMemory(t, n), anyEntry.Draw(t, "entry")
		after := addmemory.Add(n, e, before)
		for i, was := range before {
			if i >= len(after) || timestamp(after[i].Counter) < timestamp(was.Counter) {
				t.Fatalf("place %d went back in time: %v became %v", i, before, after)
			}
			if timestamp(was.Counter) >= timestamp(e.Counter) && !slices.Contains(after, was) {
				t.Fatalf("%v displaced %v, which is no older", e, was)
			}
		}
	})
}

// Links reorder and repeat, so neither may change what a site ends up knowing.
func TestAddKeepsTheNewestStaysInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, stays := anyN.Draw(t, "n"), anyStays.Draw(t, "stays")
		repeats := stays[:rapid.IntRange(0, len(stays)).Draw(t, "repeats")]
		var got addmemory.Memory
		for _, e := range rapid.Permutation(slices.Concat(stays, repeats)).Draw(t, "order") {
			got = addmemory.Add(n, e, got)
		}
		if want := newest(n, stays); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestRemoveDropsOnlyThatSite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, site := drawMemory(t, anyN.Draw(t, "n")), anySite.Draw(t, "site")
		got, want := addmemory.Remove(site, m), paperRemove(site, m)
		if !slices.Equal(got, want) {
			t.Fatalf("Remove(%d, %v) = %v, want %v", site, m, got, want)
		}
		if had := len(want) < len(m); m.Has(site) != had || got.Has(site) {
			t.Fatalf("Has(%d) is %t for %v and %t for %v", site, m.Has(site), m, got.Has(site), got)
		}
	})
}

func TestAddAndRemoveLeaveTheirArgumentAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := anyN.Draw(t, "n")
		// A prefix has spare capacity, where an append would overwrite the rest.
		whole := drawMemory(t, 7)
		m, want := whole[:min(n, len(whole))], slices.Clone(whole)
		addmemory.Add(n+1, anyEntry.Draw(t, "entry"), m)
		addmemory.Remove(anySite.Draw(t, "site"), m)
		if !slices.Equal(whole, want) {
			t.Fatalf("%v became %v", want, whole)
		}
	})
}

func TestAboveKeepsOnlyLaterEntries(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, c := drawMemory(t, anyN.Draw(t, "n")), anyCounter.Draw(t, "counter")
		want := slices.DeleteFunc(slices.Clone(m), func(e addmemory.Entry) bool { return timestamp(e.Counter) <= timestamp(c) })
		if got := m.Above(c); !slices.Equal(got, want) {
			t.Fatalf("%v above %v is %v, want %v", m, c, got, want)
		}
	})
}

func TestNewestIsTheHighestCounter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, want := drawMemory(t, anyN.Draw(t, "n")), 0
		for _, e := range m {
			want = max(want, timestamp(e.Counter))
		}
		if got := m.Newest(); timestamp(got) != want {
			t.Fatalf("the newest of %v is given as %v", m, got)
		}
	})
}
