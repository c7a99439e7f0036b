// Package enginetest runs one part of a site, or a few, without the site. It gives each an
// engine, a roster, a disk and links, all under the test's control.
package enginetest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// Store is an engine.Store in memory.
type Store map[string][]byte

// Get implements engine.Store.
func (s Store) Get(key []byte) ([]byte, error) { return slices.Clone(s[string(key)]), nil }

// Scan implements engine.Store.
func (s Store) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	for _, key := range slices.Sorted(maps.Keys(s)) {
		if strings.HasPrefix(key, string(prefix)) && key >= string(from) && !visit([]byte(key), slices.Clone(s[key])) {
			break
		}
	}
	return nil
}

func (s Store) apply(writes []engine.Write) {
	for _, w := range writes {
		switch {
		case w.Prefix:
			maps.DeleteFunc(s, func(key string, _ []byte) bool { return strings.HasPrefix(key, string(w.Key)) })
		case w.Value == nil:
			delete(s, string(w.Key))
		default:
			s[string(w.Key)] = slices.Clone(w.Value)
		}
	}
}

// Sent is a frame that has left a peer.
type Sent struct {
	From, To addmemory.Site
	Frame    wire.Frame
}

// Cluster is some peers on one clock. They are the sites 1, 2 and so on, named a, b and so on.
type Cluster struct {
	Peers []*Peer
	// Sent is every frame between two peers, in order, whether or not it arrived.
	Sent []Sent
	// Drop, if set, loses the frames for which it is true.
	Drop func(Sent) bool

	t          testing.TB
	redundancy int
	now        time.Time
	boots      byte
	left       []addmemory.Site
}

// Peer is what a site would give its parts. A test sets the hooks that it needs.
type Peer struct {
	Site   addmemory.Site
	Engine *engine.Engine
	Roster *members.Roster
	Store  Store
	// Results is the answers to callers, in order.
	Results []engine.Result
	// SlowDisk keeps the commit under way from being synced.
	SlowDisk bool
	// Cut loses every frame to or from the peer.
	Cut bool

	// OnFrame takes a frame, from another peer or from this one.
	OnFrame func(from addmemory.Site, frame wire.Frame)
	// OnTurn is called after each turn of the engine, and reports whether it has made more work.
	OnTurn func() bool
	// OnCommit adds the site's own writes to a commit, and OnSync follows its sync.
	OnCommit func(writes []engine.Write, awaited bool) []engine.Write
	OnSync   func()

	cluster  *Cluster
	unsynced []engine.Write
	syncing  bool
}

// NewCluster starts peers with empty stores, under the LAN timing.
func NewCluster(t testing.TB, peers, redundancy int) *Cluster {
	c := &Cluster{t: t, redundancy: redundancy, now: time.Unix(1e9, 0)}
	for i := range peers {
		c.Peers = append(c.Peers, &Peer{Site: addmemory.Site(i + 1), Store: Store{}, cluster: c})
	}
	for _, p := range c.Peers {
		p.Restart()
	}
	return c
}

// Join starts another peer. The others' rosters do not have it until they are set to Members.
func (c *Cluster) Join() *Peer {
	p := &Peer{Site: addmemory.Site(len(c.Peers) + 1), Store: Store{}, cluster: c}
	c.Peers = append(c.Peers, p)
	p.Restart()
	return p
}

// Leave cuts a peer off, and has Members list it as one that has left.
func (c *Cluster) Leave(site addmemory.Site) {
	c.left = append(c.left, site)
	c.Peers[site-1].Cut = true
}

// Members lists all the peers.
func (c *Cluster) Members() (all []members.Member) {
	for i, p := range c.Peers {
		left := slices.Contains(c.left, p.Site)
		all = append(all, members.Member{Site: p.Site, Name: string(rune('a' + i)), ID: fmt.Sprint("id", i), Left: left})
	}
	return all
}

// Restart is a crash: the peer keeps what was synced, and has a new engine and roster. Its
// hooks and results are gone.
func (p *Peer) Restart() {
	c := p.cluster
	c.boots++
	self, timing := directory.Self{Site: p.Site, N: c.redundancy}, engine.LAN()
	*p = Peer{Site: p.Site, Store: p.Store, Cut: p.Cut, cluster: c}
	p.Engine = engine.New(engine.Config{
		Self: self, Timing: timing, Bounds: limit.Standard(), Seed: [32]byte{c.boots}, Store: p.Store, Loopback: loopback{p},
	}, c.clock())
	p.Roster = members.NewRoster(self, c.Members(), p.Engine.Now, timing.Repair)
}

type loopback struct{ *Peer }

func (p loopback) Answer(result engine.Result) { p.Results = append(p.Results, result) }

func (p loopback) Receive(from addmemory.Site, frame wire.Frame) {
	if p.OnFrame != nil {
		p.OnFrame(from, frame)
	}
}

func (c *Cluster) clock() engine.Clock { return engine.Clock{Steady: c.now, Wall: c.now} }

// turnsMax is far more than any test needs at one instant.
const turnsMax = 10000

// Settle does all that can be done before the clock moves. Frames and syncs take no time.
func (c *Cluster) Settle() {
	c.t.Helper()
	for range turnsMax {
		busy := false
		for _, p := range c.Peers {
			busy = p.turn() || busy
		}
		if !busy {
			return
		}
	}
	c.t.Fatal("the peers never come to rest")
}

// Run lets some time pass.
func (c *Cluster) Run(wait time.Duration) {
	c.t.Helper()
	end := c.now.Add(wait)
	for c.Settle(); c.now.Before(end); c.Settle() {
		next := end
		for _, p := range c.Peers {
			if p.Engine.Err() == nil {
				next = engine.Earliest(next, p.Engine.NextWake())
			}
		}
		c.now = next
		for _, p := range c.Peers {
			p.Engine.SetClock(c.clock())
		}
	}
}

// turn reports whether it has made more work. A peer whose engine has failed takes none.
func (p *Peer) turn() bool {
	c, e := p.cluster, p.Engine
	e.Advance()
	if e.Err() != nil {
		return false
	}
	outputs := e.TakeOutputs()
	p.Results = append(p.Results, outputs.Results...)
	for _, out := range outputs.Frames {
		c.send(Sent{p.Site, out.To, out.Frame})
	}
	for _, frame := range outputs.Announcements {
		for _, to := range p.Roster.Members(p.Site) {
			c.send(Sent{p.Site, to, frame})
		}
	}
	busy := p.commit() || len(outputs.Frames)+len(outputs.Announcements) > 0
	if p.OnTurn != nil {
		busy = p.OnTurn() || busy
	}
	wake := e.NextWake()
	return busy || !wake.IsZero() && !wake.After(c.now)
}

// commit reports whether it has synced one.
func (p *Peer) commit() bool {
	if writes, awaited, begun := p.Engine.Commit(false); begun {
		if p.OnCommit != nil {
			writes = p.OnCommit(writes, awaited)
		}
		p.unsynced, p.syncing = writes, true
	}
	if !p.syncing || p.SlowDisk {
		return false
	}
	p.Store.apply(p.unsynced)
	p.syncing = false
	p.Engine.Synced()
	if p.OnSync != nil {
		p.OnSync()
	}
	return true
}

// send passes a frame through its encoding, so that no two peers share memory.
func (c *Cluster) send(sent Sent) {
	sent.Frame = c.copy(sent)
	c.Sent = append(c.Sent, sent)
	if int(sent.To) > len(c.Peers) || c.Peers[sent.From-1].Cut || c.Peers[sent.To-1].Cut {
		return
	}
	if c.Drop != nil && c.Drop(sent) {
		return
	}
	loopback{c.Peers[sent.To-1]}.Receive(sent.From, c.copy(sent))
}

func (c *Cluster) copy(sent Sent) wire.Frame {
	frame, err := wire.DecodeFrame(wire.AppendFrame(nil, sent.Frame))
	if err != nil {
		c.t.Fatalf("peer %d sent a %T that cannot be read: %v", sent.From, sent.Frame, err)
	}
	return frame
}

// Frames lists those of one type that have been sent.
func Frames[F wire.Frame](c *Cluster) (frames []F) {
	for _, sent := range c.Sent {
		if f, matches := sent.Frame.(F); matches {
			frames = append(frames, f)
		}
	}
	return frames
}
