package site

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
	"github.com/fpnode/fpnode/router/stream"
)

// agent is one birth of a name at this site: running, leaving (Header.Leaving)
// or ended (Header.Ended).
type agent struct {
	engine.Slot
	shelf
	// Header.Horizon is current only in inbox.
	wire.Header
	briefcase *agentrt.Briefcase
	inbox     stream.Inbox
	keys      *stream.Keys
	timers    timerSet
	outboxes  *sender.Outboxes
	counted   depths
	// notices are the durable ones among the messages that wait in the inbox.
	notices     map[uint64]*router.Batch
	noticeBytes int
	// letters are a protected agent's dead letters that the site has yet to store.
	letters map[string]*wire.Letter
	// outcomes has the place of each committed transaction that is yet to be confirmed.
	outcomes map[string]addmemory.Site
	owing    engine.Backoff

	// run is the handler's run under way. Meanwhile the site may read the
	// briefcase and the keys, but not change them.
	run      *Run
	watchers []router.Held
	// drained is when the agent last had room, or made some.
	drained time.Time
	// expireAt is when the next mark or key is due to go, or zero.
	expireAt time.Time
	// doomed is the step that must fail without being run.
	doomed doomed
	retries
	suspects suspects
	// rerun keeps the stay from ending before that step's turn, as the next stay would
	// know of no overrun, and run it again.
	rerun bool
	// awaited counts the commits that the next step must wait for.
	awaited int
	// fetching is set while it waits for code, and excluded while for another agent's solo.
	fetching, excluded bool
	// setBack is set if the clock may now be behind the times that the agent has stored.
	setBack bool
	// timersLast is set if the last run was of timers, so that messages go next.
	timersLast bool

	// carried counts the messages that an ordered move brought and that must run
	// before the next one.
	carried int
	arrival time.Time
	offer   *offer
	// declined is the sites that have turned down the move that is wanted now.
	declined   []addmemory.Site
	evacuation evacuation
	transit    transit
	// hollow is set for a memory agent that was leaving when the site restarted.
	hollow bool
	// told is set once an ended agent's senders may know. stopping is set instead while
	// a protected one keeps its name and its group for what it has yet to deliver.
	told, stopping bool
}

func (n *name) newAgent(header wire.Header) *agent {
	a := n.blankAgent(header)
	a.install()
	return a
}

func (n *name) blankAgent(header wire.Header) *agent {
	a := &agent{Header: header, briefcase: &agentrt.Briefcase{}, keys: &stream.Keys{}, arrival: n.s.engine.Now(), drained: n.s.engine.Now()}
	a.shelf = shelf{n: n, Durability: engine.NewDisk(n.Unit, header.Birth)}
	if header.Protect == agentrt.Memory && !a.ended() {
		a.volatile, a.Durability = true, engine.Volatile{Unit: n.Unit}
	}
	a.outboxes = n.s.senders.NewOutboxes(n.key, owner{a})
	a.inbox.Horizon = header.Horizon
	a.inbox.Changed = func(stream router.Stream, first uint64) {
		a.Note(wire.PartKey{Class: wire.MarkPart, Stream: stream, Seq: first})
		if a.expireAt.IsZero() {
			a.expireAt = n.s.engine.Now().Add(n.s.engine.Timing.Mark)
		}
	}
	return a
}

func (a *agent) install() {
	a.n.agents = append(a.n.agents, a)
	a.n.s.engine.Touch(a)
}

// remove takes the agent off this site, and its parts out of the store.
func (a *agent) remove() {
	a.outboxes.Pause()
	a.n.s.drain.forget(a)
	a.Erase(a.partKeys)
	a.n.agents = slices.DeleteFunc(a.n.agents, func(b *agent) bool { return a == b })
	a.retire()
	a.n.Note()
	a.n.s.engine.Touch(a.n)
}

func (a *agent) retire() {
	a.n.s.engine.Retire(a)
	a.n.s.solo.release(a)
	delete(a.n.s.failing, a)
	a.countQueues()
}

func (a *agent) ended() bool { return !a.Ended.IsZero() }

func (a *agent) header() wire.Header {
	header := a.Header
	header.Horizon = a.inbox.Horizon
	return header
}

// busy reports whether a restart must take the agent up without being asked.
func (a *agent) busy() bool {
	return a.volatile || a.ended() && !a.told || a.Leaving != nil || a.MoveTo != "" || a.outboxes.Open() || len(a.notices)+len(a.letters)+len(a.outcomes) > 0
}

// active reports whether the agent must stay in memory.
func (a *agent) active() bool {
	if a.Leaving != nil {
		return a.volatile || a.n.s.roster.Alive(a.Leaving.To)
	}
	return a.busy() || a.run != nil || a.offer != nil || len(a.watchers) > 0 || a.evacuation.begun ||
		a.inbox.Count(router.Steps)+a.inbox.Count(router.Orders) > 0
}

// alarm is the time of day at which an agent that is not busy has something to do, or zero.
func (a *agent) alarm() time.Time {
	if a.ended() {
		return a.restsUntil()
	}
	at := a.timers.next()
	if !a.expireAt.IsZero() {
		at = engine.Earliest(at, a.n.s.engine.WallAt(a.expireAt))
	}
	if !a.Unreported.IsZero() {
		at = engine.Earliest(at, a.Unreported.Add(a.n.s.engine.Timing.Refresh))
	}
	return at
}

func (a *agent) Advance() {
	r := a.replica
	if r != nil {
		a.n.s.engine.Touch(r)
	}
	if a.setBack && a.run == nil && a.Leaving == nil {
		a.rebase()
	}
	switch t := a.n.entry; {
	case r != nil && (!r.Leading() || r.Stay.Counter != a.stage.stay || !t.Present()):
		// The replica is about to dismiss it.
	case r != nil && a.ended():
		a.tellPlaces()
		a.refresh()
		a.conclude()
	case a.ended():
		a.tellPlaces()
		a.lieInState()
	case a.Leaving != nil:
		a.travel()
	case !t.Hosts(a.Birth):
		a.yield()
	default:
		a.tellPlaces()
		a.work()
	}
	a.countQueues()
}

// settleIn starts an agent whose parts have been restored.
func (a *agent) settleIn() {
	a.keys.Sort()
	a.listFailing()
	a.expireAt, a.setBack = a.n.s.engine.Now(), true
	if a.Leaving != nil {
		return
	}
	a.outboxes.Resume()
}

// partKeys lists every part, in the order in which they can be restored.
func (a *agent) partKeys() []wire.PartKey {
	var keys []wire.PartKey
	for _, folder := range a.briefcase.Folders() {
		keys = append(keys, wire.PartKey{Class: wire.FolderPart, Text: folder})
	}
	for _, id := range slices.Sorted(maps.Keys(a.failures)) {
		keys = append(keys, wire.PartKey{Class: wire.FailurePart, Text: id})
	}
	if len(a.suspects.byID) > 0 {
		keys = append(keys, suspectsKey)
	}
	for _, key := range a.keys.All() {
		keys = append(keys, wire.PartKey{Class: wire.KeyPart, Text: key})
	}
	for _, stream := range a.inbox.Streams() {
		keys = append(keys, wire.PartKey{Class: wire.MarkPart, Stream: stream})
		for _, run := range a.inbox.Replies(stream) {
			keys = append(keys, wire.PartKey{Class: wire.MarkPart, Stream: stream, Seq: run[0].Seq})
		}
	}
	for _, seq := range slices.Sorted(maps.Keys(a.notices)) {
		keys = append(keys, wire.PartKey{Class: wire.NoticePart, Seq: seq})
	}
	keys = a.outboxes.AppendKeys(keys)
	for _, t := range a.timers.list {
		keys = append(keys, wire.PartKey{Class: wire.TimerPart, Text: t.name})
	}
	for _, tx := range slices.Sorted(maps.Keys(a.outcomes)) {
		keys = append(keys, wire.PartKey{Class: wire.OutcomePart, Text: tx})
	}
	return keys
}

// part encodes a part, or gives nil if there is none.
func (a *agent) part(key wire.PartKey) []byte {
	switch key.Class {
	case wire.FolderPart:
		return a.briefcase.Get(key.Text)
	case wire.KeyPart:
		if keyed, found := a.keys.Get(key.Text); found {
			return wire.KeyedFormat.Encode(&keyed)
		}
	case wire.MarkPart:
		if mark, found := a.inbox.Mark(key.Stream); found && key.Seq == 0 {
			return wire.MarkFormat.Encode(&mark)
		}
		if run := a.inbox.Run(key.Stream, key.Seq); run != nil {
			return wire.RepliesFormat.Encode(&run)
		}
	case wire.NoticePart:
		if notice := a.notices[key.Seq]; notice != nil {
			return wire.NoticeFormat.Encode(notice)
		}
	case wire.OutboxPart:
		return a.outboxes.Part(key)
	case wire.LetterPart:
		if letter := a.letters[key.Text]; letter != nil {
			return wire.LetterFormat.Encode(letter)
		}
	case wire.OutcomePart:
		if place := a.outcomes[key.Text]; place != 0 {
			return wire.OwedFormat.Encode(&wire.Owed{Place: place})
		}
	case wire.FailurePart:
		if failure := a.failures[key.Text]; failure != nil {
			return wire.FailureFormat.Encode(failure)
		}
	case wire.SuspectsPart:
		return a.suspects.encode()
	case wire.ClaimPart, wire.HeaderPart:
	case wire.TimerPart:
		if t := a.timers.byName[key.Text]; t != nil {
			return wire.TimerFormat.Encode(&t.Timer)
		}
	}
	return nil
}

// restore puts back a part, from the store or from an image.
func (a *agent) restore(part wire.Part) error {
	switch key := part.Key; {
	case key.Class == wire.FolderPart:
		if part.Value == nil {
			part.Value = []byte{}
		}
		a.briefcase.Set(key.Text, part.Value)
		return nil
	case key.Class == wire.KeyPart:
		return decodeInto(wire.KeyedFormat, part, func(keyed *stream.Keyed) { a.keys.Set(key.Text, *keyed) })
	case key.Class == wire.MarkPart && key.Seq == 0:
		return decodeInto(wire.MarkFormat, part, func(mark *stream.Mark) { a.inbox.RestoreMark(key.Stream, *mark) })
	case key.Class == wire.MarkPart:
		return decodeInto(wire.RepliesFormat, part, func(run *[]router.Result) { a.inbox.RestoreReplies(key.Stream, *run) })
	case key.Class == wire.NoticePart:
		return decodeInto(wire.NoticeFormat, part, a.queueNotice)
	case key.Class == wire.OutboxPart:
		return a.outboxes.Restore(part)
	case key.Class == wire.LetterPart && a.Protect.Replicated():
		return decodeInto(wire.LetterFormat, part, a.addLetter)
	case key.Class == wire.OutcomePart:
		return decodeInto(wire.OwedFormat, part, func(owed *wire.Owed) { a.addOutcome(key.Text, owed.Place) })
	case key.Class == wire.FailurePart:
		return decodeInto(wire.FailureFormat, part, func(failure *wire.Failure) { a.addFailure(key.Text, failure) })
	case key.Class == wire.SuspectsPart:
		return decodeInto(wire.SuspectsFormat, part, a.suspects.restore)
	case key.Class == wire.TimerPart:
		return decodeInto(wire.TimerFormat, part, func(t *wire.Timer) { a.timers.set(key.Text, *t) })
	}
	return errors.New("unknown class of part")
}

func decodeInto[T any](format wire.Format[T], part wire.Part, use func(*T)) error {
	v, err := format.Decode(part.Value)
	if err == nil {
		use(v)
	}
	return err
}
