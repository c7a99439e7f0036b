package wire

import (
	"sync"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// State is what a site stores about itself. Each field has one owner.
type State struct {
	// StoreAge is package restore's, and Forgotten package registry's.
	StoreAge
	Forgotten
	// Scanned, the site's own, is the last view under which all records were looked over.
	Scanned uint64
	// Letters and LetterBytes count the dead letters, for package letters.
	Letters, LetterBytes uint64
	// Restored, if not zero, stands for the last backup that the store has come out of.
	Restored uint64
}

// MarkRestored is for a store that comes out of a backup, which has a number other than zero.
// The old cluster ran on after it, and gave out numbers that the store does not know of.
func (s *State) MarkRestored(backup uint64) {
	// Any name may have had a mailbox there.
	s.Restored, s.Mail = backup, true
}

// StoreAge says how far a store has got.
type StoreAge struct {
	// Progress rises with each commit that something waits for.
	Progress uint64
	// Wall is the time of day of the last such.
	Wall time.Time
	// Behind is set from the discovery that the store is an older copy until it
	// has caught up.
	Behind bool
}

// Forgotten stands in for the records that were erased.
type Forgotten struct {
	// Floor is not below any birth or ballot round in one.
	Floor uint64
	// Mail is set if any was of a name that a mailbox has had.
	Mail bool
}

// Merge adds what another site has forgotten.
func (f *Forgotten) Merge(other Forgotten) {
	f.Floor, f.Mail = max(f.Floor, other.Floor), f.Mail || other.Mail
}

// Timer is a message that an agent will get at some time.
type Timer struct {
	At time.Time
	// Serial tells it from the agent's other timers and notices.
	Serial uint64
	// From is set for a delayed message, and names its sender.
	From        string
	Body        []byte
	Traceparent string
	// ID is that of its step.
	ID string
	// Set is when its wait began.
	Set time.Time
	// FirstSet and FirstAt are what Set and At were, if its step has failed and waits for a retry.
	FirstSet, FirstAt time.Time
	// Key is a delayed message's idempotency key.
	Key string
}

// Header is what an agent is, apart from its parts.
type Header struct {
	Birth   uint64
	Kind    string
	Protect agentrt.Protection
	Horizon router.Horizon
	// Notices is the number of the latest notice or timer.
	Notices uint64
	// MoveTo is the peer to which a step has asked to move, and MoveTraceparent that
	// step's traceparent.
	MoveTo, MoveTraceparent string
	// Leaving is set from departure until the destination has stored the image.
	Leaving *Leaving
	// Ended is when the agent stopped. Its marks and its outbox outlast it.
	Ended time.Time
	// Unreported is the time of the first move that the registrars do not know of.
	Unreported time.Time
	Optimistic bool
	// Recoveries counts the hosts that have begun the pending recovery action.
	Recoveries uint64
	// GaveUp is set if it ended because that action kept failing.
	GaveUp bool
	// StoredSize is the size of a large briefcase, whose folders are read only when they are used.
	StoredSize uint64
	// LastVersion is the number of the last version that a group had, before the agent gave it up.
	LastVersion uint64
	// StaleGuards is set from when it stops being guarded until every member has heard so.
	StaleGuards bool
	// Pinned has the witnesses that a change of level has named, with a zero byte between two.
	Pinned string
	// Restored is the last [State.Restored] that it has allowed for.
	Restored uint64
}

// Has reports whether parts of a class count. An agent that has ended has no folders or keys,
// though its replicas may still store them.
func (h *Header) Has(class PartClass) bool {
	return h.Ended.IsZero() || class != FolderPart && class != KeyPart
}

// Classes lists those that may count, in the store's order.
func (h *Header) Classes() (classes []PartClass) {
	for class := firstClass; class <= lastClass; class++ {
		if h.Has(class) {
			classes = append(classes, class)
		}
	}
	return classes
}

// Leaving is a migration under way, at its source.
type Leaving struct {
	To        addmemory.Site
	Migration directory.Migration
	// Place is what was asked for, or empty if the site is being drained.
	Place string
}

// Info describes an agent. It answers a spawn, a move and a locate.
type Info struct {
	Name    string
	Kind    string
	Protect agentrt.Protection
	Host    addmemory.Site
	Counter addmemory.Counter
	Memory  addmemory.Memory
	// Leaving is set if it is in transit from Host.
	Leaving bool
	// Witnesses are its guards or witnesses, and Short how many it lacks or cannot reach.
	Witnesses []addmemory.Site
	Short     int
}

// Read asks for a mailbox's messages.
type Read struct {
	After, Limit uint64
	// Wait holds the request until there is one.
	Wait bool
}

// Page answers a Read.
type Page struct {
	Mail []kinds.Mail
	More bool
}

// Spawn is an agent's intent to spawn another, or the Spec of a claim.
type Spawn struct {
	// ID is that of the claim, so that a repeat recognises its own success.
	ID   uint64
	Spec agentrt.Spec
	// Policy is filled in for the claim of a protected agent.
	Policy protect.Policy
	// Mailed is set in a claim if a mailbox may have had the name before.
	Mailed bool
	// Imported is set in the claim of an agent that starts with state, or not at all.
	Imported bool
	// Loss is set in such a claim if the name's last agent was lost.
	Loss directory.Tombstone
}

// SpawnOf is what a claim's agent is spawned as, or zero if that cannot be read.
func SpawnOf(claim directory.Claim) *Spawn {
	if spawn, err := SpawnFormat.Decode([]byte(claim.Spec)); err == nil {
		return spawn
	}
	return &Spawn{}
}

// MayHaveMail reports whether this birth, or one before it, may have been a mailbox.
func (s *Spawn) MayHaveMail() bool { return s.Mailed || kinds.HasInbox(s.Spec.Kind) }

// Format encodes and decodes the values of one type.
type Format[T any] struct{ fields func(*codec, *T) }

// Encode never returns nil, which to a store would mean deletion.
func (f Format[T]) Encode(v *T) []byte {
	// Growing a buffer from nothing would leave twice a record's size as garbage.
	scratch, _ := scratches.Get().(*[scratchBytes]byte)
	defer scratches.Put(scratch)
	encoded := encode(scratch[:0], v, f.fields)
	if len(encoded) > scratchBytes {
		return encoded
	}
	return append([]byte{}, encoded...)
}

const scratchBytes = 1024

var scratches = sync.Pool{New: func() any { return new([scratchBytes]byte) }}

// Decode returns a value that goes on to use b.
func (f Format[T]) Decode(b []byte) (*T, error) {
	v := new(T)
	if err := decode(b, v, f.fields); err != nil {
		return nil, err
	}
	return v, nil
}

// The formats of stored values, and of the bodies of the runtime's own messages.
var (
	RecordFormat  = Format[Record]{recordFields}
	HeaderFormat  = Format[Header]{headerFields}
	ClaimFormat   = Format[directory.Claim]{claimFields}
	ViewsFormat   = Format[Views]{func(c *codec, v *Views) { v.fields(c) }}
	StateFormat   = Format[State]{stateFields}
	TimerFormat   = Format[Timer]{timerFields}
	MarkFormat    = Format[stream.Mark]{markFields}
	RepliesFormat = Format[[]router.Result]{repliesFields}
	KeyedFormat   = Format[stream.Keyed]{keyedFields}
	NoticeFormat  = Format[router.Batch]{noticeFields}
	BindingFormat = Format[stream.Binding]{bindingFields}
	PendingFormat = Format[stream.Pending]{pendingFields}
	InfoFormat    = Format[Info]{infoFields}
	ReadFormat    = Format[Read]{readFields}
	PageFormat    = Format[Page]{pageFields}
	SpawnFormat   = Format[Spawn]{spawnFields}
)

func recordFields(c *codec, v *Record) {
	group(c, 1, &v.Tables, tablesFields)
	group(c, 2, &v.Refused, counterFields)
	group(c, 3, &v.Registration, registrationFields)
	group(c, 4, &v.Acceptor, acceptorFields)
	flag(c, 5, &v.Notify)
	list(c, 6, &v.Others, siteFields)
	list(c, 8, &v.Agents, headerFields)
	flag(c, 10, &v.Outbox)
	instant(c, 11, &v.Alarm)
	group(c, 12, &v.Remembered, counterFields)
	instant(c, 13, &v.Review)
	number(c, 14, &v.Reviews)
	flag(c, 15, &v.Doubted)
	flag(c, 16, &v.Vouched)
	flag(c, 17, &v.Rewound)
	optional(c, 18, &v.Replica, replicaFields)
	flag(c, 19, &v.Lapsed)
	flag(c, 20, &v.Hearsay)
}

func stateFields(c *codec, v *State) {
	number(c, 1, &v.Progress)
	flag(c, 2, &v.Behind)
	number(c, 3, &v.Floor)
	number(c, 4, &v.Scanned)
	number(c, 5, &v.Letters)
	number(c, 6, &v.LetterBytes)
	flag(c, 7, &v.Mail)
	// Store format 1 did not say whether the records that it erased were of mailboxes.
	told := v.Floor > 0 && !c.decoding
	if flag(c, 8, &told); c.decoding && !told && v.Floor > 0 {
		v.Mail = true
	}
	instant(c, 9, &v.Wall)
	number(c, 10, &v.Restored)
}

func timerFields(c *codec, v *Timer) {
	instant(c, 1, &v.At)
	number(c, 2, &v.Serial)
	text(c, 3, &v.From)
	blob(c, 4, &v.Body)
	traceparent(c, 5, &v.Traceparent)
	text(c, 6, &v.ID)
	instant(c, 7, &v.Set)
	text(c, 8, &v.Key)
	instant(c, 9, &v.FirstSet)
	instant(c, 10, &v.FirstAt)
}

func headerFields(c *codec, v *Header) {
	number(c, 1, &v.Birth)
	text(c, 2, &v.Kind)
	text(c, 3, &v.Protect)
	group(c, 4, &v.Horizon, horizonFields)
	number(c, 5, &v.Notices)
	text(c, 6, &v.MoveTo)
	optional(c, 7, &v.Leaving, func(c *codec, v *Leaving) {
		number(c, 1, &v.To)
		group(c, 2, &v.Migration, migrationFields)
		text(c, 3, &v.Place)
	})
	instant(c, 8, &v.Ended)
	instant(c, 9, &v.Unreported)
	flag(c, 10, &v.Optimistic)
	number(c, 11, &v.Recoveries)
	traceparent(c, 12, &v.MoveTraceparent)
	flag(c, 13, &v.GaveUp)
	number(c, 14, &v.StoredSize)
	number(c, 15, &v.LastVersion)
	flag(c, 16, &v.StaleGuards)
	text(c, 17, &v.Pinned)
	number(c, 18, &v.Restored)
}

func noticeFields(c *codec, v *router.Batch) {
	batchFields(c, v)
	c.require(len(v.Messages) == 1 && v.Lane == router.Steps && v.Stream == router.Stream{})
}

func infoFields(c *codec, v *Info) {
	text(c, 1, &v.Name)
	text(c, 2, &v.Kind)
	text(c, 3, &v.Protect)
	number(c, 4, &v.Host)
	group(c, 5, &v.Counter, counterFields)
	memory(c, 6, &v.Memory)
	flag(c, 8, &v.Leaving)
	list(c, 9, &v.Witnesses, siteFields)
	count(c, 11, &v.Short)
}

func readFields(c *codec, v *Read) {
	number(c, 1, &v.After)
	number(c, 2, &v.Limit)
	flag(c, 3, &v.Wait)
}

func pageFields(c *codec, v *Page) {
	list(c, 1, &v.Mail, func(c *codec, v *kinds.Mail) {
		number(c, 1, &v.Seq)
		text(c, 2, &v.From)
		blob(c, 3, &v.Body)
		traceparent(c, 4, &v.Traceparent)
	})
	flag(c, 3, &v.More)
}

func spawnFields(c *codec, v *Spawn) {
	number(c, 1, &v.ID)
	group(c, 2, &v.Spec, specFields)
	group(c, 3, &v.Policy, policyFields)
	flag(c, 4, &v.Mailed)
	flag(c, 5, &v.Imported)
	group(c, 6, &v.Loss, tombstoneFields)
}
