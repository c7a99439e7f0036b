package admin

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
)

// Captures keeps moments of this peer's agents until the peers that asked for them have read
// them. It is a host.Captures.
type Captures struct {
	store *store.Store
	// copied hands a memory agent's state back to the site.
	copied func(*host.Volatile)

	mu     sync.Mutex
	last   uint64
	open   map[uint64]*capture
	closed bool
	// working counts the goroutines that copy or write one.
	working sync.WaitGroup
}

// capture is written into a pipe, from its first read on.
type capture struct {
	*host.Capture
	taken    time.Time
	snapshot *store.Snapshot
	// ready is closed once a memory agent has been copied.
	ready  chan struct{}
	expiry *time.Timer
	// out and stop are nil until the first read.
	out  *io.PipeReader
	stop context.CancelFunc
}

// NewCaptures is for a peer that is starting.
func NewCaptures(s *store.Store, copied func(*host.Volatile)) *Captures {
	// A number from before a restart must not name another moment.
	return &Captures{store: s, copied: copied, last: uint64(time.Now().UnixNano()), open: map[uint64]*capture{}}
}

// Keep implements host.Captures.
func (all *Captures) Keep(taken *host.Capture) (id uint64, _ *fault.Error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	c, room := &capture{Capture: taken, taken: time.Now(), ready: make(chan struct{})}, len(all.open) < openCaptures && !all.closed
	if v := c.Volatile; v != nil && v.Shared() {
		all.working.Go(func() {
			if room {
				v.Copy()
			}
			all.copied(v)
			close(c.ready)
		})
	} else {
		close(c.ready)
	}
	if !room {
		return 0, fault.New(fault.Overloaded, "the host of agent %q has %d inspections and exports under way; try again shortly", c.Name, openCaptures)
	}
	if c.Volatile == nil {
		var err error
		if c.snapshot, err = all.store.Snapshot(); err != nil {
			return 0, fault.New(fault.Unavailable, "the host of agent %q cannot read its store: %v", c.Name, err)
		}
	}
	all.last++
	id = all.last
	all.open[id], c.expiry = c, time.AfterFunc(captureWait, func() { all.drop(id) })
	return id, nil
}

// reader gives nil if the capture is no longer kept. At the first call it starts write.
func (all *Captures) reader(id uint64, write func(context.Context, *capture, io.Writer) error) io.Reader {
	all.mu.Lock()
	defer all.mu.Unlock()
	c := all.open[id]
	if c == nil {
		return nil
	}
	c.expiry.Reset(captureIdle)
	if c.out == nil {
		ctx, stop := context.WithCancel(context.Background())
		out, in := io.Pipe()
		c.out, c.stop = out, stop
		all.working.Go(func() {
			<-c.ready
			err := write(ctx, c, in)
			c.release()
			in.CloseWithError(err)
		})
	}
	return c.out
}

func (c *capture) release() {
	if c.snapshot != nil {
		c.snapshot.Close()
	}
}

var errDropped = errors.New("nobody reads it any more")

func (all *Captures) drop(id uint64) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.dropLocked(id)
}

func (all *Captures) dropLocked(id uint64) {
	c := all.open[id]
	if c == nil {
		return
	}
	delete(all.open, id)
	if c.expiry.Stop(); c.out == nil {
		c.release()
		return
	}
	c.stop()
	c.out.CloseWithError(errDropped)
}

// Close must follow the site's last turn, and come before the store is closed.
func (all *Captures) Close() {
	all.mu.Lock()
	all.closed = true
	for id := range all.open {
		all.dropLocked(id)
	}
	all.mu.Unlock()
	all.working.Wait()
}
