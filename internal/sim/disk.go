package sim

import (
	"bytes"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/internal/disks"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// disk holds a peer's synced writes.
type disk map[string][]byte

func (d disk) Get(key []byte) ([]byte, error) { return bytes.Clone(d[string(key)]), nil }

func (d disk) Scan(prefix, from []byte, visit func(key, value []byte) bool) error {
	var keys []string
	for key := range d {
		if strings.HasPrefix(key, string(prefix)) && key >= string(from) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		if !visit([]byte(key), bytes.Clone(d[key])) {
			break
		}
	}
	return nil
}

func (d disk) apply(commit []engine.Write) {
	for _, write := range commit {
		switch {
		case write.Prefix:
			maps.DeleteFunc(d, func(key string, _ []byte) bool { return strings.HasPrefix(key, string(write.Key)) })
		case write.Value == nil:
			delete(d, string(write.Key))
		default:
			d[string(write.Key)] = write.Value
		}
	}
}

// volume is the state of a peer's disk, and its driver's watch over that.
type volume struct {
	// space is how full it is. It finishes no commit before stallEnds.
	space     members.Disk
	stallEnds time.Duration
	// committedAt is when the last commit began.
	committedAt time.Duration
	// told is what this process last reported, and watching is set while it looks again.
	told     members.Disk
	watching bool
}

// store is a peer's disk as its site sees it.
type store struct {
	disk
	volume *volume
}

// Room implements engine.Finite.
func (s store) Room() int64 {
	if s.volume.space.Full {
		return 0
	}
	return math.MaxInt64
}

func (p *peer) diskTroubled() bool {
	v := &p.volume
	return v.space.Full || p.w.now < v.stallEnds || v.told != members.Disk{}
}

// reportDisk does what a node does: it reports each change, and repeats what is wrong.
func (p *peer) reportDisk() {
	w, v := p.w, &p.volume
	if !p.running() || !p.diskTroubled() {
		return
	}
	now := v.space
	now.Stalled = p.commit != nil && w.now < v.stallEnds && w.now-v.committedAt >= w.timing.DiskStall
	if now != v.told {
		p.step(site.Disk(now))
	}
	if now != v.told || now != (members.Disk{}) {
		w.announce(p, new(wire.Disk(now)))
	}
	v.told = now
}

func (p *peer) watchDisk() {
	v := &p.volume
	if p.reportDisk(); v.watching || !p.up() || !p.diskTroubled() {
		return
	}
	v.watching = true
	p.later(disks.Interval, func() {
		v.watching = false
		p.watchDisk()
	})
}

// awaitDisk calls done once the commit that begins now is synced.
func (p *peer) awaitDisk(done func()) {
	w, v := p.w, &p.volume
	v.committedAt = w.now
	p.write(max(v.stallEnds-w.now, 0)+p.slow+p.between(w.syncTime/10, w.syncTime), func() {
		if done(); v.told.Stalled {
			p.reportDisk()
		}
	})
}

func (c *command) stallDisks() {
	length := c.duration(c.arg(0), 0)
	for i := 1; i < len(c.args); i++ {
		if p := c.peer(i); p != nil {
			p.volume.stallEnds = max(p.volume.stallEnds, c.w.now+length)
			p.watchDisk()
		}
	}
}

func (c *command) fillDisk() {
	space, known := map[string]members.Disk{"ok": {}, "full": {Full: true}, "exhausted": {Full: true, Exhausted: true}}[c.arg(1)]
	if !known {
		c.err = errors.New("a disk is ok, full or exhausted")
		return
	}
	c.atPeer(func(p *peer) {
		p.volume.space, c.w.filled = space, c.w.filled || space.Full
		p.watchDisk()
	})
}

// withDiskTrouble has disks stall and fill during a third of the scripts. It draws by itself, so
// the rest of a script is the same without it.
func withDiskTrouble(seed uint64, sites int, script []string) []string {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0xd15c)), sites: sites}
	if g.IntN(3) > 0 {
		return script
	}
	var full []string
	for _, line := range script {
		g.lines = append(g.lines, line)
		switch draw := g.IntN(32); {
		case !strings.HasPrefix(line, "wait"):
		case draw == 0:
			// All stall at once when they share their storage.
			g.line("stall %v %s", pick(g, g.span(time.Minute), 8*time.Second, 20*time.Second), pick(g, g.peer(), g.peer(), "a b c d e f g h i"))
			g.line("wait %v", pick(g, 0, 5*time.Second))
		case draw <= 2:
			full = append(full, g.peer())
			g.line("disk %s %s", full[len(full)-1], pick(g, "full", "full", "exhausted"))
		case draw <= 6 && len(full) > 0:
			g.line("disk %s ok", full[0])
			full = full[1:]
		}
	}
	return g.lines
}
