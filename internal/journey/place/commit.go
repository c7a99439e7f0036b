package place

import (
	"encoding/json"
	"sync"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// committer is the transactions' group commit. Those that come while the disk is busy
// share its next sync, and one that comes alone waits for nothing. It owns the store's
// usage, which goes in the same commit as the changes that it counts.
type committer struct {
	disk Disk
	// writing is held across a commit, which keeps the writes of usage in order.
	writing sync.Mutex

	mu    sync.Mutex
	usage usage
	// next is the batch that may still be joined, or nil.
	next *batch
}

// batch is one commit. The caller that began it writes it.
type batch struct {
	writes []engine.Write
	bytes  int
	growth usage
	// synced is closed once err is known.
	synced chan struct{}
	err    error
}

func (c *committer) load() error {
	value, err := c.disk.Get([]byte(wire.PlaceUsageKey))
	if err != nil || value == nil {
		return err
	}
	return json.Unmarshal(value, &c.usage)
}

func (c *committer) used() usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.usage
}

// commit applies the writes, all or none, and returns once they are synced.
func (c *committer) commit(writes []engine.Write, growth usage) error {
	b, first := c.join(writes, growth)
	if first {
		b.err = c.write(b)
		close(b.synced)
	}
	<-b.synced
	return b.err
}

func (c *committer) join(writes []engine.Write, growth usage) (_ *batch, first bool) {
	bytes := 0
	for _, w := range writes {
		bytes += len(w.Key) + len(w.Value)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	first = c.next == nil || c.next.bytes+bytes > limit.PlaceCommitBytes
	if first {
		c.next = &batch{synced: make(chan struct{})}
	}
	b := c.next
	b.writes, b.bytes, b.growth = append(b.writes, writes...), b.bytes+bytes, b.growth.plus(growth)
	return b, first
}

func (c *committer) write(b *batch) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	if c.next == b {
		c.next = nil
	}
	after := c.usage.plus(b.growth)
	c.mu.Unlock()

	if b.growth != (usage{}) {
		value, err := json.Marshal(after)
		if err != nil {
			return err
		}
		b.writes = append(b.writes, engine.Write{Key: []byte(wire.PlaceUsageKey), Value: value})
	}
	if err := c.disk.Commit(b.writes); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.usage = after
	return nil
}
