package migrate

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// Source is an agent that travels as an image, at the site that it leaves.
type Source interface {
	// Pack is its header, the messages that wait for it, and its parts unless it is large.
	Pack() *wire.Image
	// Sources gives the parts of a large one, and is nil for any other.
	Sources() []transfer.Source
	// Suspend stops its senders, and PassOn routes anew what does not travel with it.
	Suspend()
	PassOn()
	// Resume runs it here again.
	Resume()
	// Remove deletes it, since it is elsewhere. Lose ends it, since it is nowhere.
	Remove()
	Lose()
}

// transit is the second phase of a move: the image has left, and may be running.
type transit struct {
	// retry paces the question whether it has arrived.
	retry engine.Backoff
	// resendAt is when the last image sent may be thought lost.
	resendAt time.Time
	sent     int
	permit   uint64
	// pieces takes a large agent's parts ahead. Its image is due until it has followed them.
	pieces *transfer.Sender
	due    bool
}

type imageCarrier struct{ *Mover }

// Carry is the paper's migrate_agent.
func (m imageCarrier) Carry(t Clearance) bool {
	image := m.pack()
	if wire.FrameSize(image) > limit.ImageBytes {
		return false
	}
	image.Migration = m.entry.MigrateAgent()
	m.leaving = &wire.Leaving{To: t.To, Place: t.Place, Migration: image.Migration}
	m.transit = transit{permit: t.Permit}
	m.source.Suspend()
	m.unit.Save()
	m.send(image)
	m.source.PassOn()
	return true
}

func (m *Mover) pack() *wire.Image {
	image := m.source.Pack()
	image.Name, image.Born, image.Header.Leaving = m.unit.Name, m.entry.Born(), nil
	if m.leaving != nil {
		image.Migration = m.leaving.Migration
	}
	return image
}

func (m *Mover) send(image *wire.Image) {
	e, t := m.engine, &m.transit
	image.Permit = t.permit
	if !m.stage(image) {
		return
	}
	e.Send(m.unit.Gate(), m.leaving.To, image)
	e.BackOff(m.agent, &t.retry, 0)
	// A question can overtake a large image, so "not here" may mean "not yet".
	t.resendAt = e.After(engine.TransferTime(wire.FrameSize(image)) << min(t.sent, 4))
	t.sent++
}

// stage reports whether an image may go, since it has the parts or they have gone ahead.
func (m *Mover) stage(image *wire.Image) (ready bool) {
	t := &m.transit
	if t.pieces == nil || t.pieces.Failed() {
		sources := m.source.Sources()
		if sources == nil {
			return true
		}
		t.pieces.Cancel()
		head := *image
		head.Waiting = nil
		t.pieces = m.migrator.Transfers.Send(m.agent, *m.unit.Gate(), m.leaving.To, wire.Piece{Name: image.Name, Image: &head}, sources...)
	}
	image.Staged, ready = t.pieces.Staged()
	t.due = !ready
	return ready
}

// piecesOver reports whether those that an image waits for have all arrived, or been refused.
func (t *transit) piecesOver() bool {
	_, done := t.pieces.Staged()
	return done || t.pieces.Failed()
}

// Leaving is the migration under way, or nil. It must not be changed.
func (m *Mover) Leaving() *wire.Leaving { return m.leaving }

// LoseImage is for a leaving agent whose state a restart has taken. Unless the destination
// has it, it is lost.
func (m *Mover) LoseImage() { m.imageLost = true }

// Reconsider asks again at once, after a change of the link to a site.
func (m *Mover) Reconsider(site addmemory.Site) {
	if m.leaving != nil && m.leaving.To == site {
		m.transit = transit{permit: m.transit.permit, pieces: m.transit.pieces, due: m.transit.due}
	}
}

// AwaitArrival keeps the image of a leaving agent until it is known to have arrived.
func (m *Mover) AwaitArrival() {
	to, migration := m.leaving.To, m.leaving.Migration
	if !m.roster.Alive(to) {
		m.makeRoom()
	}
	switch {
	case m.entry.Over(m.birth) || m.entry.Pointers().Newest().After(migration.From.Counter):
		m.source.Remove()
	case m.roster.Left(to):
		m.entry.StartSearch()
	case m.transit.due && m.transit.piecesOver():
		m.send(m.pack())
	case m.roster.Alive(to) && m.engine.Due(m.agent, &m.transit.retry):
		m.engine.Send(m.unit.Gate(), to, &wire.Offer{Name: m.unit.Name, Kind: m.agent.Kind(), Arrival: migration.Arrival(), Recall: m.imageLost})
	}
}

func (m *Mover) takeImageVerdict(f *wire.Verdict) {
	switch {
	case f.Stored || !m.entry.InTransit(m.birth) || m.entry.Over(m.birth):
		// Without a pointer, nobody might notice if the agent were lost over there.
		m.entry.Adopt(addmemory.Memory{f.Stay})
		m.source.Remove()
	case f.Refusal != nil:
		m.TakeBack(f.Refusal.Detail)
	case m.imageLost:
	case f.Permit != m.transit.permit:
		m.transit.pieces.Cancel()
		m.transit.permit, m.transit.pieces = f.Permit, nil
		m.send(m.pack())
	case !m.transit.due && !m.engine.Now().Before(m.transit.resendAt):
		m.send(m.pack())
	}
}

// TakeBack resumes an agent whose image will never run.
func (m *Mover) TakeBack(cause string) {
	if m.imageLost {
		m.source.Lose()
		return
	}
	leaving := m.leaving
	m.transit.pieces.Cancel()
	m.leaving, m.transit = nil, transit{}
	m.entry.Return(leaving.Migration)
	m.Arrived()
	m.source.Resume()
	m.refuse(leaving.To, leaving.Place, cause)
}
