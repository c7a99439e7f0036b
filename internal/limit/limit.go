// Package limit names every bound of the protocol, with what happens at it.
// docs/limits.md lists the same values for users.
package limit

import "time"

// Sizes of what users hand in. Past one, the answer is too_large or invalid.
const (
	NameBytes = 255
	KeyBytes  = 255
	// TraceparentBytes is the length of version 00, the only one that travels.
	TraceparentBytes = 55
	// PlaceBytes fits the longest label.
	PlaceBytes   = 320
	MessageBytes = 16 << 20

	// BriefcaseBytes leaves 16 MiB beside 256 MiB of contents for the names of
	// folders, each of which is also charged FolderOverhead.
	BriefcaseBytes  = 272 << 20
	FolderOverhead  = 64
	FolderNameBytes = 1024

	// StepIntents and StepIntentBytes bound what one step may send and spawn.
	StepIntents     = 16384
	StepIntentBytes = 64 << 20

	// DetailBytes cuts the text of a handler's error, and each of its StepLogs lines.
	DetailBytes = 1024
	StepLogs    = 100

	Redundancy = 16
)

// Queues at a sender. Past one, the answer is overloaded.
const (
	// OutboxMessages and OutboxBytes bound what a peer or an agent has queued for one
	// receiver. An agent may have twice that for all of them.
	OutboxMessages = 65536
	OutboxBytes    = 128 << 20
	// PeerMessages and PeerBytes bound what a peer has queued for all agents.
	PeerMessages = 1 << 20
	PeerBytes    = 1 << 30
	// The last half of an agent's total, and the last quarter of a peer's, are kept for
	// the receivers that have less than a share, so that dead ones crowd out no other.
	ShareMessages = 1024
	ShareBytes    = 1 << 20
	// Spawns bounds the spawns that callers have under way at one peer.
	Spawns = 16384
)

// Flow of a stream. At one of these, the rest waits in the outbox.
const (
	WindowMessages = 8192
	WindowBytes    = 32 << 20
	// BatchBytes lets a batch of small messages fit one of the link's reads.
	BatchMessages = 1024
	BatchBytes    = 60 << 10
	// ProbeBytes is the most that is sent again before the host has said what
	// it lacks.
	ProbeBytes = BatchBytes
)

// Queues on the way and at the host. What does not fit is dropped, which costs
// time only: its sender still has it and sends it again.
const (
	HeldBytes       = 256 << 20
	HeldFrames      = 4096
	FloodCopies     = 1024
	Hops            = 1024
	WaitingMessages = 65536
	WaitingBytes    = 64 << 20
	EarlyBatches    = 8192
	Streams         = 1 << 17
	Watchers        = 1024
)

// What an agent remembers for its senders.
const (
	// ReplyBytes bounds replies whose receipt may yet be asked for again, and
	// KeyReplyBytes those kept with keys. Past either, the oldest replies go.
	ReplyBytes    = 64 << 20
	KeyReplyBytes = 64 << 20

	// An idempotency key lasts for KeyLifetime. Beyond Keys the oldest goes sooner, but
	// never within KeyGuard: rather than that, a new key is overloaded.
	Keys        = 1_000_000
	KeyLifetime = 24 * time.Hour
	KeyGuard    = 10 * time.Minute
	// KeysPerIdle keys keep an unused agent in memory for as long again as one with none.
	KeysPerIdle = 2000
)

// One run of a handler ends at these, so that receipts and moves get a turn.
const (
	RunMessages = 2048
	RunBytes    = 16 << 20
)

// One page of a mailbox ends at these, though never before its first message.
const (
	PageMessages = 10000
	PageBytes    = 8 << 20
)

// An agent's timers, with the delayed messages that wait in it. Past one of these,
// a step that sets another fails as overloaded.
const (
	Timers     = 65536
	TimerBytes = 128 << 20
	// Delay is the furthest that a timer may be set.
	Delay = 10 * 365 * 24 * time.Hour
)

// StreamGuard is how long ago a closed stream must have been opened, for its mark to make
// room for a new one.
const StreamGuard = 5 * time.Second

// Attempts is how often a recovery action may fail, and how many hosts may die in it,
// before the agent stops.
const Attempts = 3

// A step that is run again after a crash may be what caused it.
const (
	// Deaths is how many more crashes it may be found in before it fails.
	Deaths = 3
	// SuspectSteps bounds a run of such steps.
	SuspectSteps = 256
)

// CommitBytes is how much may wait for the disk before a site takes on nothing more
// until that is on its way. One input, or the peer's outboxes, can add to it.
const CommitBytes = 256 << 20

// One peer's dead letters. At one of these it refuses asynchronous messages. At twice
// that, an agent's failing timers and notices are held back, and tried again.
const (
	Letters     = 100_000
	LetterBytes = 1 << 30
)

// Withheld and WithheldBytes bound the frames that wait for one protected agent's
// group. More are dropped, and asked for again. WithheldRuns bounds the runs, and pauses the agent.
const (
	Withheld      = 1 << 16
	WithheldBytes = 128 << 20
	WithheldRuns  = 1024
)

// PageNames is the number of records that a pass over the store reads at a time.
const PageNames = 512

// Resident is the number of names in memory from which idle ones leave sooner.
const Resident = 16384

// ImageBytes bounds what moves with an agent, but for the parts that go ahead in pieces.
// Past it, a move is refused.
const ImageBytes = 600 << 20
