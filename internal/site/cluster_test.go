package site_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// bounds keeps the agents of these tests cheap, though they are many pieces large.
var bounds = func() limit.Bounds {
	b := limit.Standard()
	b.LargeBytes, b.PieceBytes, b.DrainBytes = 16<<10, 32<<10, 256<<10
	b.LateChanges = 300
	return b
}()

// tick is how long a frame, a run and a sync take.
const tick = time.Millisecond

// cluster is whole sites, named a, b and so on, that count what they read, write and send.
type cluster struct {
	t       *testing.T
	now     time.Time
	peers   []*peer
	members []members.Member
	calls   uint64
	results map[uint64]engine.Result
	most    peaks
	// onTick, if set, is called once every peer has had its turn.
	onTick func()
	// drop, if set, loses the frames for which it is true.
	drop func(wire.Frame) bool
	// stuck, if it is not nil, takes the runs, which are then not executed.
	stuck []*host.Run
	// captures has those that any site has handed over.
	captures []*host.Capture
}

// peaks is the most that any site has read in one turn, written in one commit and sent in one
// frame. Each key is charged as in a piece.
type peaks struct{ turn, commit, frame int }

type peer struct {
	*site.Site
	id    addmemory.Site
	store store
	boots byte
	// inputs is for its next turn, and commit is synced before that.
	inputs []site.Input
	commit []engine.Write
}

// store is an engine.Store that counts what is read: the bytes, and the letters.
type store struct {
	keys          []string
	values        map[string][]byte
	read, letters int
}

func (s *store) Get(key []byte) ([]byte, error) {
	value := s.values[string(key)]
	s.read += len(value) + limit.PartOverhead
	if bytes.Contains(value, letterhead) {
		s.letters++
	}
	return slices.Clone(value), nil
}

func (s *store) span(prefix string) (from, to int) {
	from, _ = slices.BinarySearch(s.keys, prefix)
	to, _ = slices.BinarySearchFunc(s.keys, prefix, func(key, prefix string) int {
		if strings.HasPrefix(key, prefix) {
			return -1
		}
		return strings.Compare(key, prefix)
	})
	return from, to
}

func (s *store) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	first, end := s.span(string(prefix))
	at, _ := slices.BinarySearch(s.keys, string(from))
	for at = max(at, first); at < end; at++ {
		if value, _ := s.Get([]byte(s.keys[at])); !visit([]byte(s.keys[at]), value) {
			break
		}
	}
	return nil
}

func (s *store) apply(w engine.Write) {
	key := string(w.Key)
	from, found := slices.BinarySearch(s.keys, key)
	to := from
	if w.Prefix {
		from, to = s.span(key)
	} else if found {
		to++
	}
	for _, old := range s.keys[from:to] {
		delete(s.values, old)
	}
	if w.Value == nil {
		s.keys = slices.Delete(s.keys, from, to)
	} else {
		s.keys, s.values[key] = slices.Replace(s.keys, from, to, key), slices.Clone(w.Value)
	}
}

// parts counts those of any birth of a name.
func (s *store) parts(name string) int {
	prefix := wire.PartsPrefix(name, 0)
	from, to := s.span(string(prefix[:len(prefix)-8]))
	return to - from
}

func newCluster(t *testing.T, peers int) *cluster {
	c := &cluster{t: t, now: time.Unix(1e9, 0), results: map[uint64]engine.Result{}}
	for i := range peers {
		p := &peer{id: addmemory.Site(i + 1), store: store{values: map[string][]byte{}}}
		c.peers = append(c.peers, p)
		c.members = append(c.members, members.Member{Site: p.id, Name: string(rune('a' + i)), ID: fmt.Sprint("id", i)})
	}
	for _, p := range c.peers {
		c.start(p)
	}
	return c
}

func (c *cluster) clock() engine.Clock { return engine.Clock{Steady: c.now, Wall: c.now} }

// start is also a restart, which loses the commit under way.
func (c *cluster) start(p *peer) {
	c.t.Helper()
	p.boots++
	all := kinds.Builtin()
	all["lister"] = func(step *agentrt.Step, _ agentrt.Message) error {
		step.Reply(fmt.Append(nil, len(step.Folders())))
		return nil
	}
	s, err := site.Open(site.Config{
		Self: p.id, Founder: p.id == 1, Redundancy: 2, Members: c.members, Route: router.Failover, Inform: registry.InformLazy,
		Kinds: all, Timing: engine.LAN(), Bounds: bounds, RetryFor: time.Minute, Seed: [32]byte{byte(p.id), p.boots}, Store: &p.store,
		Captures: c,
	}, c.clock())
	if err != nil {
		c.t.Fatal(err)
	}
	p.Site, p.inputs, p.commit = s, nil, nil
	c.tell(site.Link{Site: p.id, Up: true})
	for _, other := range c.peers {
		p.inputs = append(p.inputs, site.Link{Site: other.id, Up: other.Site != nil})
	}
}

func (c *cluster) kill(p *peer) {
	p.Site = nil
	c.tell(site.Link{Site: p.id})
}

func (c *cluster) tell(in site.Input) {
	for _, p := range c.peers {
		p.inputs = append(p.inputs, in)
	}
}

func (c *cluster) turn(p *peer) {
	c.t.Helper()
	inputs, before := p.inputs, p.store.read
	if p.inputs = nil; p.commit != nil {
		for _, w := range p.commit {
			p.store.apply(w)
		}
		inputs = append(inputs, site.Synced{})
	}
	for _, in := range inputs {
		p.Step(c.clock(), in)
	}
	effects, err := p.Effects(c.clock())
	if err != nil {
		c.t.Fatal(err)
	}
	written := 0
	for _, w := range effects.Commit {
		written += len(w.Value) + limit.PartOverhead
	}
	p.commit, c.most.turn, c.most.commit = effects.Commit, max(c.most.turn, p.store.read-before), max(c.most.commit, written)
	for _, out := range effects.Frames {
		c.send(p, c.peers[out.To-1], out.Frame)
	}
	for _, run := range effects.Runs {
		if c.stuck != nil {
			c.stuck = append(c.stuck, run)
			continue
		}
		run.Execute(nil, func() bool { return true })
		p.inputs = append(p.inputs, site.Ran{Run: run})
	}
	for _, result := range effects.Results {
		c.results[result.Call] = result
	}
}

func (c *cluster) send(from, to *peer, frame wire.Frame) {
	c.t.Helper()
	if c.drop != nil && c.drop(frame) {
		return
	}
	data := wire.AppendFrame(nil, frame)
	frame, err := wire.DecodeFrame(data)
	if err != nil {
		c.t.Fatal(err)
	}
	c.most.frame, to.inputs = max(c.most.frame, len(data)), append(to.inputs, site.Received{From: from.id, Frame: frame})
}

// until lets simulated time pass.
func (c *cluster) until(what string, done func() bool) {
	c.t.Helper()
	for end := c.now.Add(2 * time.Minute); !done(); c.now = c.now.Add(tick) {
		if c.now.After(end) {
			c.t.Fatalf("%s has not happened", what)
		}
		for _, p := range c.peers {
			if p.Site != nil {
				c.turn(p)
			}
		}
		if c.onTick != nil {
			c.onTick()
		}
	}
}

func (c *cluster) wait(d time.Duration) {
	c.t.Helper()
	end := c.now.Add(d)
	c.until("the end of a wait", func() bool { return !c.now.Before(end) })
}

// begin makes a request, and returns what waits for it to succeed.
func (c *cluster) begin(p *peer, name string, op site.Operation) (await func() engine.Result) {
	c.calls++
	call := c.calls
	p.inputs = append(p.inputs, &site.Request{Call: call, Name: name, Deadline: c.now.Add(time.Minute), Op: op})
	return func() engine.Result {
		c.t.Helper()
		c.until("an answer", func() bool { return c.results[call].Call != 0 })
		if err := c.results[call].Fault; err != nil {
			c.t.Fatalf("%T to %s: %v", op, name, err)
		}
		return c.results[call]
	}
}

func (c *cluster) call(p *peer, name string, op site.Operation) engine.Result {
	c.t.Helper()
	return c.begin(p, name, op)()
}
