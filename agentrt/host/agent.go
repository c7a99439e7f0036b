package host

import (
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/migrate"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
	"github.com/fpnode/fpnode/router/stream"
)

// Agent is one birth of a name at this site. It is running, leaving or ended.
type Agent struct {
	engine.Slot
	host   *Host
	agents *Agents
	engine *engine.Engine
	roster *members.Roster
	entry  *registry.Entry
	name   string

	// durability is disk, unless the agent is volatile or protected.
	durability engine.Durability
	disk       engine.Disk
	// group is set for a protected agent.
	group Group
	// header leaves its Horizon to inbox, and its Leaving and Unreported to mover.
	header    wire.Header
	briefcase *agentrt.Briefcase
	inbox     stream.Inbox
	keys      *stream.Keys
	timers    timerSet
	outboxes  sender.Outboxes
	mover     migrate.Mover
	// loader is set until all the parts have been read, and unsorted has the keys among them until
	// they are in order. stored is set if the briefcase has left folders in the store.
	loader   *loader
	unsorted stream.UnsortedKeys
	stored   *storedFolders
	// notices are the durable ones among the messages that wait in the inbox.
	notices     map[uint64]*router.Batch
	noticeBytes int
	// letters are a protected agent's dead letters that the site has yet to store.
	letters map[string]*wire.Letter
	// outcomes has the place of each committed transaction that is yet to be confirmed.
	outcomes      map[string]addmemory.Site
	outcomesRetry engine.Backoff
	retries       retries
	suspects      suspects
	change        levelChange

	// run is the handler's run under way. Meanwhile the site may read the
	// briefcase and the keys, but not change them.
	run *Run
	// promised is the room on the disk that it may take.
	promised int64
	// copying is set while they are being copied for a capture. heldRun has ended meanwhile.
	copying bool
	heldRun *Run
	// undecided counts the runs that have yet to commit in the group.
	undecided int
	// awaited counts the commits that the next step must wait for.
	awaited int
	// forced is the step that must fail without being run.
	forced forcedFailure
	// rerun keeps the stay from ending before that step's turn, as the next stay would
	// know of no overrun, and run it again.
	rerun bool
	// timersLast is set if the last run was of timers, so that messages go next.
	timersLast bool
	// watchers are the reads that wait for a step.
	watchers []router.Held

	// arrival is when it came into memory here, and drained when it last had room, or made some.
	arrival, drained time.Time
	// expireAt is when the next mark or key is due to go, or zero.
	expireAt time.Time
	// setBack is set if the clock may now be behind the times that the agent has stored.
	setBack bool
	// carried counts the messages that an ordered move brought and that must run
	// before the next one.
	carried int
	// told is set once an ended agent's senders may know. stopping is set instead while
	// a protected one keeps its name and its group for what it has yet to deliver.
	told, stopping bool
	// counted is its share of the host's depths.
	counted Depths
}

// newAgent has no parts yet, and does not run until it is installed.
func (s *Agents) newAgent(header wire.Header) *Agent {
	parts := &s.host.parts
	e := parts.Engine
	a := &Agent{
		host: s.host, agents: s, engine: e, roster: parts.Roster, entry: s.entry, name: s.unit.Name,
		header: header, briefcase: &agentrt.Briefcase{}, keys: &stream.Keys{}, arrival: e.Now(), drained: e.Now(),
	}
	a.disk = *engine.NewDisk(s.unit, header.Birth)
	if header.Protect == agentrt.Memory && !a.Ended() {
		a.durability = engine.Volatile{Unit: s.unit}
	} else {
		a.durability = &a.disk
	}
	a.outboxes = *parts.Senders.NewOutboxes(a.name, asSender{a})
	a.mover = *s.port.NewMover(asMover{a}, asMover{a}, &header)
	a.inbox.Horizon = header.Horizon
	a.inbox.Changed = func(id router.Stream, first uint64) {
		a.durability.Note(wire.PartKey{Class: wire.MarkPart, Stream: id, Seq: first})
		a.expireLater()
	}
	return a
}

func (a *Agent) install() {
	a.agents.Incoming.Yield(a.header.Birth)
	a.agents.list = append(a.agents.list, a)
	a.touch()
}

// resume starts an agent whose parts have been restored.
func (a *Agent) resume() {
	a.listFailing()
	a.expireAt, a.setBack = a.engine.Now(), true
	if !a.leaving() {
		a.outboxes.Resume()
		a.allowForRestore()
	}
}

// allowForRestore acts once for each backup that the agent comes out of. The old cluster ran on,
// so the next numbers of its streams, which are step IDs, and of its mail may have been used.
func (a *Agent) allowForRestore() {
	restored := a.host.cfg.Restored
	if restored == 0 || restored == a.header.Restored || a.Ended() {
		return
	}
	a.header.Restored = restored
	a.outboxes.Seal()
	a.diverge()
	a.durability.SaveHeader()
}

// remove takes the agent off this site, and its parts out of the store.
func (a *Agent) remove() {
	s := a.agents
	a.outboxes.Pause()
	a.erase()
	s.list = slices.DeleteFunc(s.list, func(b *Agent) bool { return a == b })
	a.retire()
	s.unit.Note()
	s.unit.Touch()
}

func (a *Agent) retire() {
	a.cancelChange()
	a.mover.Cancel()
	a.CloseFolders()
	a.engine.Retire(a)
	a.host.isolation.release(a)
	a.host.failing.set(a, false)
	a.countQueues()
}

func (a *Agent) touch() { a.engine.Touch(a) }

func (a *Agent) gate() *engine.Gate { return a.durability.Gate() }

// note has a part written or deleted soon. save also holds the agent's outputs until it is.
func (a *Agent) note(class wire.PartClass, text string) {
	a.durability.Note(wire.PartKey{Class: class, Text: text})
}

func (a *Agent) save(class wire.PartClass, text string) {
	a.note(class, text)
	a.durability.Hold()
}

// await starts no step until all that the agent has done so far has committed.
func (a *Agent) await() {
	a.awaited++
	a.engine.Once(a.gate(), func() {
		a.awaited--
		a.touch()
	})
}

// Header is what the agent is, apart from its parts.
func (a *Agent) Header() wire.Header {
	header := a.header
	header.Horizon, header.StoredSize = a.inbox.Horizon, a.storedSize()
	a.mover.FillHeader(&header)
	return header
}

// Ended reports whether the agent has stopped.
func (a *Agent) Ended() bool { return !a.header.Ended.IsZero() }

func (a *Agent) leaving() bool { return a.mover.Leaving() != nil }

// here reports whether the agent is still running at this site.
func (a *Agent) here() bool { return !a.leaving() && !a.Ended() && !a.Retired() }

// volatile reports whether a crash would leave nothing of it.
func (a *Agent) volatile() bool {
	_, volatile := a.durability.(engine.Volatile)
	return volatile
}

// owes reports whether the agent has messages or outcomes to deliver, or may turn out to.
func (a *Agent) owes() bool { return a.loader != nil || a.outboxes.Open() || len(a.outcomes) > 0 }

func (a *Agent) busy() bool {
	switch {
	case a.volatile():
		// A restart must tell the registrars that it is lost.
		return true
	case a.leaving() || a.header.MoveTo != "":
		return true
	case a.Ended() && !a.told:
		return true
	default:
		return a.owes() || len(a.notices)+len(a.letters) > 0
	}
}

func (a *Agent) active() bool {
	if a.leaving() {
		return a.volatile() || a.loader != nil || a.roster.Alive(a.mover.Leaving().To)
	}
	waiting := len(a.watchers) + a.inbox.Count(router.Steps) + a.inbox.Count(router.Orders)
	return a.busy() || a.run != nil || a.mover.Active() || waiting > 0
}

func (a *Agent) alarm() time.Time {
	if a.Ended() {
		return a.remainsUntil()
	}
	at := engine.Earliest(a.timers.next(), a.mover.ReportAt())
	if !a.expireAt.IsZero() {
		at = engine.Earliest(at, a.engine.WallAt(a.expireAt))
	}
	return at
}

// countQueues must follow each change to the agent's queues, and its retirement.
func (a *Agent) countQueues() {
	var now Depths
	if !a.Retired() {
		now.Inboxes = a.inbox.Count(router.Steps)
		now.Outboxes, _ = a.outboxes.Queued()
	}
	a.host.depths.Inboxes += now.Inboxes - a.counted.Inboxes
	a.host.depths.Outboxes += now.Outboxes - a.counted.Outboxes
	a.counted = now
}
