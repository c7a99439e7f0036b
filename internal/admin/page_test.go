package admin

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/admin/decide"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// cluster is peers that have stores but no sites. It counts the records that they read.
type cluster struct {
	members  []transport.Member
	table    *membership.Table
	services []*Service
	stores   []*countingStore
	reads    atomic.Int64
}

func newCluster(peers int) *cluster {
	c := &cluster{}
	for i := range peers {
		id, store := peer.ID(strconv.Itoa(i)), &countingStore{reads: &c.reads}
		c.members, c.stores = append(c.members, transport.Member{ID: id, Name: string(id)}), append(c.stores, store)
		c.services = append(c.services, &Service{Local: fakePeer{cluster: c, id: id}, Store: store, CheckPage: 100})
	}
	c.table, _ = membership.New(c.members)
	return c
}

type fakePeer struct {
	Local
	cluster *cluster
	id      peer.ID
}

func (p fakePeer) Identity() Identity           { return Identity{ID: p.id, Redundancy: 2} }
func (p fakePeer) Members() *membership.Table   { return p.cluster.table }
func (fakePeer) Stopped() error                 { return nil }
func (fakePeer) Inspect(func(*site.Site)) error { return nil }

func (p fakePeer) Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error) {
	i, _ := strconv.Atoi(string(to))
	return p.cluster.services[i].Serve(ctx, p.id, request)
}

// countingStore must be filled in order of key.
type countingStore struct {
	engine.Store
	keys   []string
	values [][]byte
	reads  *atomic.Int64
}

func (s *countingStore) add(key string, value []byte) {
	s.keys, s.values = append(s.keys, key), append(s.values, value)
}

func (s *countingStore) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	i, _ := slices.BinarySearch(s.keys, string(from))
	for ; i < len(s.keys) && strings.HasPrefix(s.keys[i], string(prefix)); i++ {
		s.reads.Add(1)
		if !visit([]byte(s.keys[i]), s.values[i]) {
			break
		}
	}
	return nil
}

func nameOf(i int) string { return fmt.Sprintf("x%07d", i) }

// fill gives each of so many names a record on every peer, and an agent and a dead
// letter on one.
func (c *cluster) fill(names int, hostOf func(i int) int) {
	for i := range names {
		letter := wire.Letter{ID: nameOf(i), Agent: nameOf(i)}
		c.stores[hostOf(i)].add(wire.LetterPrefix+letter.ID, wire.LetterFormat.Encode(&letter))
	}
	hosted := wire.Record{Agents: []wire.Header{{Birth: 1, Kind: "echo", Protect: agentrt.Disk}}}
	hosted.Tables.Mob = addmemory.Counter{Birth: 1}
	atHost, elsewhere := wire.RecordFormat.Encode(&hosted), wire.RecordFormat.Encode(&wire.Record{})
	for i := range names {
		for at, store := range c.stores {
			value := elsewhere
			if at == hostOf(i) {
				value = atHost
			}
			store.add(wire.RecordPrefix+nameOf(i), value)
		}
	}
}

func countItems[T any](t *testing.T, read func(Range) (Page[T], error)) (items int) {
	t.Helper()
	for r := (Range{Count: 100}); ; {
		page, err := read(r)
		if err != nil || page.Unreachable != nil || page.Next != "" && len(page.Items) != r.Count {
			t.Fatalf("the page after %q has %d items, and misses %q: %v", r.After, len(page.Items), page.Unreachable, err)
		}
		if items, r.After = items+len(page.Items), page.Next; page.Next == "" {
			return items
		}
	}
}

func TestListsReadEachRecordOnlyAFewTimes(t *testing.T) {
	const names, peers, timesMax = 6000, 3, 4
	for layout, hostOf := range map[string]func(int) int{
		"on one peer": func(int) int { return 0 },
		"in turn":     func(i int) int { return i % peers },
		"in runs":     func(i int) int { return i * peers / names },
	} {
		c, ctx := newCluster(peers), t.Context()
		c.fill(names, hostOf)
		s := c.services[0]
		var onFirst, withNines int
		for i := range names {
			onFirst += 1 - min(hostOf(i), 1)
			withNines += min(strings.Count(nameOf(i), "99"), 1)
		}
		want := func(list string, got, items int) {
			t.Helper()
			if reads := c.reads.Swap(0); got != items || reads > timesMax*names*peers {
				t.Errorf("%s, %s: %d items of %d, for %d reads of %d records", layout, list, got, items, reads, names*peers)
			}
		}
		agents := func(hosts []transport.Member, text string) int {
			return countItems(t, func(r Range) (Page[wire.Info], error) { return s.Agents(ctx, hosts, text, r) })
		}
		want("agents", agents(c.members, ""), names)
		want("a search for all", agents(c.members, "X"), names)
		want("a search for few", agents(c.members, "99"), withNines)
		want("a search for none", agents(c.members, "y"), 0)
		want("one host", agents(c.members[:1], ""), onFirst)
		want("letters", countItems(t, func(r Range) (Page[Letter], error) { return s.Letters(ctx, r) }), names)
		want("last seen", countItems(t, func(r Range) (Page[decide.LastSeen], error) { return s.LastSeen(ctx, c.table, c.members[0], r) }), names)
		report, err := s.Check(ctx, "")
		if err != nil {
			t.Fatal(err)
		}
		want("check", report.Agents+report.Ended, names)
	}
}

func TestPageEndsShortRatherThanReadWithoutLimit(t *testing.T) {
	c := newCluster(2)
	rounds := 0
	page, err := agentList.page(c.services[0], c.members, Range{Count: 10}, func(m transport.Member, r Range) (part[wire.Info], error) {
		if m.ID == c.members[0].ID {
			return part[wire.Info]{Items: []wire.Info{{Name: "a"}, {Name: "z"}}}, nil
		}
		rounds++
		return part[wire.Info]{End: nameOf(rounds)}, r.validate()
	})
	if err != nil || page.Unreachable != nil || len(page.Items) != 1 || page.Next != nameOf(pageRounds) {
		t.Errorf("the page is %+v: %v", page, err)
	}
}

// tiring is a peer whose requests to peer 2 fail, and to peer 1 after the first of each page.
type tiring struct {
	fakePeer
	asked *atomic.Bool
}

func (p tiring) Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error) {
	if to == "2" || to == "1" && p.asked.Swap(true) {
		return nil, context.DeadlineExceeded
	}
	return p.fakePeer.Request(ctx, to, request)
}

func TestAPeerThatFallsSilentEndsThePageEarly(t *testing.T) {
	c, asked := newCluster(3), &atomic.Bool{}
	c.fill(900, func(i int) int { return i % 2 })
	s := c.services[0]
	s.Local = tiring{s.Local.(fakePeer), asked}
	items := 0
	for r := (Range{Count: 1000}); ; asked.Store(false) {
		page, err := s.Agents(t.Context(), c.members, "", r)
		if err != nil || !slices.Equal(page.Unreachable, []string{"2"}) {
			t.Fatalf("a page ends with %v, and cannot reach %v", err, page.Unreachable)
		}
		if items, r.After = items+len(page.Items), page.Next; r.After == "" {
			break
		}
	}
	if items != 900 {
		t.Errorf("the pages have %d of 900 agents", items)
	}
}
