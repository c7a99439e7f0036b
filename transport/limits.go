package transport

import "time"

// Limits that callers meet.
const (
	// MaxFrameSize is the largest encoded frame. A larger one is dropped.
	MaxFrameSize = 640 << 20
	// MaxRequestSize bounds a request and its reply. Beyond it, Request fails.
	MaxRequestSize = 16 << 20
	// MaxAnnouncementSize bounds an announcement, well below the size at which
	// gossipsub drops messages unseen. A larger one is dropped.
	MaxAnnouncementSize = 64 << 10
)

// Frames.
const (
	// A frame whose Size is above bulkThreshold takes the bulk lane.
	bulkThreshold = 512 << 10
	// A lane drops new frames while it holds this much. Below that it admits a
	// frame of any size, so the largest always has a way through.
	framesQueueLimit = 64 << 20
	bulkQueueLimit   = 256 << 20
	// frameOverhead is charged for each queued frame, to bound their number too.
	frameOverhead = 64
	// writeSize is the most given to one Write, and so the unit of progress.
	writeSize = 1 << 20
	// readSize matches yamux's largest message, the most that one Read returns.
	readSize = 64 << 10
	// A buffer for a declared length starts at no more than trustedSize, and
	// grows by growthFactor each time real bytes have filled it.
	trustedSize  = 1 << 20
	growthFactor = 4
)

// Membership. A record beyond these is refused, and so is a join to a full roster.
const (
	maxMembers    = 4096 // those that left included
	maxNameLength = 63
	maxAddrs      = 64 // TCP and QUIC on all of the 30 or so bridges that Docker can make
	maxAddrSize   = 256
	maxLabels     = 32
	maxLabelKey   = 63
	maxLabelValue = 255
	maxRecordSize = 8 << 10 // as JSON
	maxRosterSize = (maxMembers + 256) * maxRecordSize
	// maxGreetingSize holds one record, its passes and a few numbers.
	maxGreetingSize = 2 * maxRecordSize
	maxWelcomeSize  = 2 * maxGreetingSize
)

// Tickets.
const (
	ticketPeers    = 3 // members named in a new ticket
	maxTicketPeers = 8
	// minTicketLength is less than the two secrets of a ticket take.
	minTicketLength = 3 * secretSize
	// maxTicketLength holds all the addresses of those members, in base32.
	maxTicketLength = 2 * ticketPeers * maxRecordSize
)

// Seeds and founding.
const (
	// MaxFounders is the most peers that can found a cluster together.
	MaxFounders = fullMeshLimit
	maxSeeds    = 64
	// maxSeedAddrs is how many addresses the seeds may stand for. More are ignored.
	maxSeedAddrs = 256
	maxSeedDials = 64 // at once
	// maxStandingSize holds a record and a plan.
	maxStandingSize = (MaxFounders + 2) * maxRecordSize
	// waitReminder is how often the log repeats what a peer waits for, and maxListed
	// how many seeds it names.
	waitReminder = time.Minute
	maxListed    = 8
)

// Secrets.
const (
	// Random text of minSecretLength has a variety of about 29, even in hex.
	minSecretLength  = 32
	minSecretVariety = 18
	// maxSecrets is the present secret and those before it. Older ones are dropped.
	maxSecrets = 16
	// maxComparisons is how many members a peer compares rosters with at once.
	maxComparisons = fullMeshLimit
)

// Links.
const (
	// fullMeshLimit is the largest cluster in which all links stay open.
	fullMeshLimit = 64
	// failuresToSuspect is how many attempts in a row must fail to make a suspect. One
	// or two can be spoilt by a connection that was closing, or by our own pause.
	failuresToSuspect = 3
	// firstRedial is the pause before redialling. It doubles up to Timing.Redial.
	firstRedial = 10 * time.Millisecond
	// addrsAtOnce is how many of a peer's addresses libp2p dials at once.
	addrsAtOnce = 8
	// addrsPerTurn leaves room for the dials of the turn before, which end in the
	// background. A dial that queued behind them could be dropped with them.
	addrsPerTurn = addrsAtOnce / 2
	// lastGoodLead is how long the address that worked last may hang before those over
	// TCP are tried too, and fallbackDelay how long before those over QUIC are.
	lastGoodLead  = 250 * time.Millisecond
	fallbackDelay = time.Second
	// minHeartbeat is the shortest interval that a peer may ask for.
	minHeartbeat = 10 * time.Millisecond
)

// Relays.
const (
	// maxRelaysAsked is for one round; the next round picks afresh.
	maxRelaysAsked = 8
	// maxCircuitsPerPeer lets one relay join a peer to a full mesh, with both
	// ends dialling at once. More are refused, and go to another relay.
	maxCircuitsPerPeer = 2 * fullMeshLimit
	// A reservation ends with its connection. Its life is long because the
	// expiry is checked against the other peer's clock.
	reservationLife    = 24 * time.Hour
	reservationRenewal = time.Minute
)

// Requests and gossip.
const (
	// spareRequestStreams is how many a session keeps open between requests.
	spareRequestStreams = 8

	maxRequestsServed = 64 // at once; more are refused
	maxRequestTime    = 5 * time.Minute
	maxErrorSize      = 4 << 10 // longer text is cut
	gossipQueueLength = 1024    // messages at each stage; more are dropped
)

// Connections and streams on a host of our own; more are refused. One address
// may have them all, because a whole cluster may sit behind it.
const (
	maxConns          = 2 * maxMembers
	maxPendingConns   = 1024 // still in libp2p's handshake
	maxConnsPerPeer   = 16
	maxStreams        = 16 * maxMembers
	maxPendingStreams = 8192 // protocol not yet agreed
	maxStreamsPerPeer = 256  // in each direction
	// These bound flow-control windows, which are promises, not allocations.
	maxWindowBytes        = 16 << 30
	maxWindowBytesPerPeer = 256 << 20
	// Beyond maxStrangers connections from peers that are not members and have
	// proved nothing, the oldest are closed without their period of grace.
	maxStrangers = 256
)
