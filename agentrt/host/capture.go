package host

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// An operator reads an agent away from the site. The site only picks the moment, and has the
// driver keep it. The receipt that names that moment waits at the gate like any other, so
// nobody reads what is not yet durable at the agent's level.

// Captures is the driver's table of the moments that it keeps.
type Captures interface {
	// Keep takes a snapshot of the store, unless the capture has a Volatile, and returns its
	// number. It must not wait for the disk.
	Keep(*Capture) (id uint64, refusal *fault.Error)
}

// Capture is what a host adds to a snapshot of its store.
type Capture struct {
	Query wire.Capture
	Name  string
	Birth uint64
	// Stay is set for a protected agent. The receipt vouches for no version of a later one.
	Stay addmemory.Counter
	// Running is set if a handler is under way. Waiting is the first of the WaitingCount messages
	// that the agent has yet to finish.
	Running      bool
	Waiting      []Waiting
	WaitingCount int
	// Failing is the step whose try has failed last, if any is being tried again.
	Failing *Failing
	// Volatile is the state of a memory agent.
	Volatile *Volatile
}

// Waiting describes a message in an agent's inbox.
type Waiting struct {
	Type      agentrt.MessageType
	From, Key string
	Size      int
}

// capture answers an OpCapture.
func (a *Agent) capture(b *router.Batch, m *router.Message) {
	e, origin := a.engine, b.Origin
	receipt := &wire.Receipt{Stream: b.Stream, Hops: b.Hops, Results: []router.Result{{Seq: m.Seq}}}
	result := &receipt.Results[0]
	query, err := wire.CaptureFormat.Decode(m.Body)
	if err != nil || a.host.cfg.Captures == nil {
		result.Fault = fault.New(fault.Invalid, "peer %s cannot show agent %q in that way", a.roster.Self().Name, a.name)
		e.Send(nil, origin, receipt)
		return
	}
	c := &Capture{Query: *query, Name: a.name, Birth: a.header.Birth, Running: a.run != nil}
	if query.Scope == wire.Summary && query.Folder == "" {
		a.listWaiting(c)
		c.Failing = a.lastFailure()
	}
	keep := func() {
		id, refusal := a.host.cfg.Captures.Keep(c)
		result.Reply, result.Fault = binary.BigEndian.AppendUint64(nil, id), refusal
	}
	switch {
	case a.volatile():
		c.Volatile = a.newVolatile(query)
		keep()
		e.Send(a.gate(), origin, receipt)
	case a.group != nil:
		// Once the group has all steps so far, so has the store. It may by then have later ones too.
		c.Stay = a.entry.Stay()
		a.durability.Hold()
		e.Observe(a.gate(), func() {
			if keep(); !a.Retired() {
				a.durability.Hold()
			}
			e.Send(a.gate(), origin, receipt)
		})
	default:
		// The store may lack the agent's arrival, and later show a commit that is not synced.
		e.Observe(new(e.Barrier()), func() {
			keep()
			e.Send(new(e.Barrier()), origin, receipt)
		})
	}
}

func (a *Agent) listWaiting(c *Capture) {
	c.WaitingCount = a.inbox.Count(router.Steps)
	c.addWaiting(a.inbox.Waiting(router.Steps))
	for _, from := range slices.Sorted(maps.Keys(a.retries.parked)) {
		notices := a.retries.parked[from].notices
		c.WaitingCount += len(notices)
		c.addWaiting(notices)
	}
}

func (c *Capture) addWaiting(batches []*router.Batch) {
	for _, b := range batches {
		for i := range b.Messages {
			if len(c.Waiting) == c.Query.Limit {
				return
			}
			m := &b.Messages[i]
			w := Waiting{Type: noticeTypes[m.Op], From: b.From, Size: len(m.Body)}
			if !m.Op.Notice() {
				w.Key = m.Key
			}
			if p := m.Provenance; p != nil && p.From != "" {
				w.From, w.Type = p.From, agentrt.MessageType(p.Type)
			}
			c.Waiting = append(c.Waiting, w)
		}
	}
}

func (a *Agent) lastFailure() *Failing {
	var lastID string
	var last *wire.Failure
	for id, f := range a.retries.failures {
		if last == nil || f.Last.After(last.Last) || f.Last.Equal(last.Last) && id > lastID {
			lastID, last = id, f
		}
	}
	if last == nil {
		return nil
	}
	return new(a.failing(lastID, last))
}
