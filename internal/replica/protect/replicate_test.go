package protect

import (
	"maps"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"weak"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// group is a host at site 1 and witnesses at 2 and 3, whose disks sync at once.
type group struct {
	t       *testing.T
	members map[addmemory.Site]*Member
	queue   []envelope
	// late is a site whose messages stay in the queue, though it seems alive.
	late addmemory.Site
	// copies is what each site has been sent since the start.
	copies map[addmemory.Site][]*Copy
}

type envelope struct {
	from, to addmemory.Site
	message  Message
}

type seat struct {
	*group
	site addmemory.Site
}

func (seat) Alive(addmemory.Site) bool           { return true }
func (seat) CanHost() bool                       { return true }
func (seat) Save([]Change)                       {}
func (s seat) Rush(to addmemory.Site, m Message) { s.Send(to, m) }

func (s seat) Send(to addmemory.Site, m Message) {
	if c, isCopy := m.(*Copy); isCopy {
		s.copies[to] = append(s.copies[to], c)
	}
	s.queue = append(s.queue, envelope{s.site, to, m})
}

func set(key, value string) Change { return Change{key, []byte(value)} }

func newGroup(t *testing.T) *group {
	g := &group{t: t, members: map[addmemory.Site]*Member{}, copies: map[addmemory.Site][]*Copy{}}
	for _, site := range first(2).Group() {
		g.members[site] = Open(directory.Self{Site: site, N: memorySize}, seat{g, site}, &State{}, map[string][]byte{}, false)
	}
	g.members[1].Create(first(2), []Change{set("a", "0"), set("b", "0"), set("c", "0")})
	g.deliver()
	clear(g.copies)
	return g
}

func (g *group) deliver() {
	g.members[1].Advance()
	for {
		at := slices.IndexFunc(g.queue, func(e envelope) bool { return e.to != g.late })
		if at < 0 {
			return
		}
		e := g.queue[at]
		g.queue = slices.Delete(g.queue, at, at+1)
		g.members[e.to].Receive(e.from, e.message)
		g.members[e.to].Advance()
	}
}

func (g *group) commit(changes ...Change) {
	g.t.Helper()
	g.members[1].Append(changes, nil)
	if g.deliver(); !g.members[1].Stable() {
		g.t.Fatalf("version %d is not stable", g.members[1].Version.Seq)
	}
}

// catchUp lets the late witness answer, and returns all the copies that it needed.
func (g *group) catchUp(site addmemory.Site) []*Copy {
	g.t.Helper()
	g.late = 0
	g.deliver()
	host, witness := g.members[1], g.members[site]
	if witness.Position() != host.Position() || !maps.EqualFunc(witness.parts.values, host.parts.values, slices.Equal) || host.Waiting() {
		g.t.Fatalf("site %d has %q at %v, and the host %q at %v", site, witness.Parts(), witness.Version, host.Parts(), host.Version)
	}
	return g.copies[site]
}

func TestOnlyChangedPartsTravel(t *testing.T) {
	g := newGroup(t)
	changes := []Change{set("a", ""), {Key: "c"}}
	g.commit(changes...)
	for _, site := range (sites{2, 3}) {
		if copies := g.catchUp(site); len(copies) != 1 || copies[0].Whole || !reflect.DeepEqual(copies[0].Changes, changes) {
			t.Errorf("site %d was sent %d copies, the first being %+v", site, len(copies), copies[0])
		}
	}
}

func TestNoStepWaitsForALateWitness(t *testing.T) {
	g := newGroup(t)
	g.late = 3
	g.commit(set("a", "1"))
	for range 10 * revisionsKept {
		g.commit(set("b", "1"))
	}
	g.commit(set("b", "2"), Change{Key: "a"})
	want := []Change{{Key: "a"}, set("b", "2")}
	if copies := g.catchUp(3); len(copies) != 2 || copies[1].Whole || !reflect.DeepEqual(copies[1].Changes, want) {
		t.Errorf("want the copy under way and one for all since, got %d, the last being %+v", len(copies), copies[len(copies)-1])
	}
}

func TestAWitnessFarBehindGetsAWholeCopy(t *testing.T) {
	g := newGroup(t)
	g.late = 3
	g.commit(set("a", "1"))
	g.commit(Change{Key: "c"})
	// A revision of two keys counts as three.
	for range keysKept/3 + revisionsKept {
		g.commit(set("a", "2"), set("b", "2"))
	}
	if host := g.members[1]; host.parts.keys > keysKept+len(host.parts.values) {
		t.Errorf("the host remembers %d keys for the late witness", host.parts.keys)
	}
	if copies := g.catchUp(3); len(copies) != 2 || !copies[1].Whole {
		t.Errorf("want the copy under way and a whole one, got %d, the last being %+v", len(copies), copies[len(copies)-1])
	}
}

func TestALostCopyIsSentAgain(t *testing.T) {
	g := newGroup(t)
	g.late = 3
	g.commit(set("a", "1"))
	g.queue = nil
	g.members[1].Tick()
	if g.deliver(); len(g.copies[3]) != 1 {
		t.Errorf("%d copies were sent before the wait was over", len(g.copies[3]))
	}
	g.members[1].Tick()
	if copies := g.catchUp(3); len(copies) != 2 || copies[1].Whole {
		t.Errorf("want the changes twice, got %d copies, the last being %+v", len(copies), copies[len(copies)-1])
	}
}

// A part that shared its frame's memory would keep all the frame's other parts there,
// long after they were overwritten.
func TestAWitnessKeepsNoFrameAlive(t *testing.T) {
	g := newGroup(t)
	frame := make([]byte, 1<<20)
	g.commit(Change{"lasting", frame[:8:8]}, Change{"empty", frame[8:8:8]}, Change{"a", frame[8:]})
	g.commit(set("a", "1"))
	witness, alive := g.members[2], weak.Make(&frame[0])
	g.members, g.copies, g.queue = nil, nil, nil
	if runtime.GC(); alive.Value() != nil {
		t.Errorf("%d bytes of parts hold a frame of 1 MiB", witness.Size())
	}
	if len(witness.Part("lasting")) != 8 || witness.Part("empty") == nil {
		t.Errorf("the witness has %q", witness.Parts())
	}
}
