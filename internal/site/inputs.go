package site

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/journey/inquiry"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// Input is something that has happened to a site: a Request, or one of the types here.
type Input interface{ apply(*Site) }

// Cancel brings a request's deadline forward to now.
type Cancel struct {
	Call uint64
	Name string
}

func (in Cancel) apply(s *Site) {
	key, _ := agentrt.CheckName(in.Name)
	if n := s.names[key]; n != nil {
		n.entry.Cancel(in.Call)
		n.target.Cancel(in.Call)
	}
}

// Received is a frame from another site, or an announcement.
type Received struct {
	From  addmemory.Site
	Frame wire.Frame
}

func (in Received) apply(s *Site) {
	if in.From != s.engine.Self.Site && s.roster.Has(in.From) {
		s.receive(in.From, in.Frame)
	}
}

// Link reports that a site is suspect, or that a new session with it has begun
// and earlier frames may have been lost. A site is alive until reported otherwise.
type Link struct {
	Site addmemory.Site
	Up   bool
}

func (in Link) apply(s *Site) {
	if in.Site != s.engine.Self.Site {
		s.monitor.Link(in.Site, in.Up)
	}
}

// Roster is the whole membership after a change. It must be durable already.
type Roster struct{ Members []members.Member }

func (in Roster) apply(s *Site) {
	if !s.roster.Set(in.Members) {
		return
	}
	s.census.review()
	s.registry.FollowRoster()
	s.alarms.rewind()
	s.rescan.start()
	s.rescan.repairLater()
	s.reconsider(0)
}

// SetPhase changes how far the site is from serving as usual.
type SetPhase members.Phase

func (in SetPhase) apply(s *Site) {
	s.roster.SetPhase(members.Phase(in))
	if s.roster.Draining() {
		s.alarms.rewind()
		s.rescan.start()
	} else {
		s.migrator.CancelDrain()
	}
}

// Synced reports that the last Commit is durable.
type Synced struct{}

func (Synced) apply(s *Site) {
	s.engine.Synced()
	s.letters.Synced()
	s.monitor.Synced()
}

// Ran hands back a run that has been executed.
type Ran struct{ Run *host.Run }

func (in Ran) apply(s *Site) { s.host.Apply(in.Run) }

// Overran gives up on a run whose handler has not returned within Limit. Step is
// the number of steps that it had finished. The run may go on, but must never be
// handed back.
type Overran struct {
	Run   *host.Run
	Step  int
	Limit time.Duration
}

func (in Overran) apply(s *Site) { s.host.Abandon(in.Run, in.Step, in.Limit) }

// Copied hands back a memory agent's state that has been copied.
type Copied struct{ State *host.Volatile }

func (in Copied) apply(s *Site) { s.host.Copied(in.State) }

// Fetched reports that Modules.Find has a new answer for a kind.
type Fetched struct{ Kind string }

func (Fetched) apply(s *Site) {
	s.code.Fetched(func(from addmemory.Site, frame wire.Frame) { Received{from, frame}.apply(s) })
}

// Doubts is all the transactions that the place has held for a while. The driver
// steps it every second or so, for as long as there are any.
type Doubts []host.Tx

func (in Doubts) apply(s *Site) { s.inquirer.Doubt(in) }

// Settled hands back a settlement that the place has on disk.
type Settled inquiry.Settlement

func (in Settled) apply(s *Site) { s.inquirer.Settled(inquiry.Settlement(in)) }

// Farewell has a site that is Stopping tell its watchers where its store ends, and
// whether anything but agents would be lost with it.
type Farewell struct{ PlaceEmpty bool }

func (in Farewell) apply(s *Site) { s.monitor.Farewell(in.PlaceEmpty && s.empty()) }
