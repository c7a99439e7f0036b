package httpapi

import (
	"time"

	"github.com/fpnode/fpnode/node"
)

// Sizes of requests.
const (
	headerBytes = 64 << 10
	// jsonBytes bounds a JSON body. Past it, the answer is too_large.
	jsonBytes = 64 << 10
	// uploadBytes bounds the messages that all requests hold at once. Past it,
	// the answer to all but small ones is overloaded.
	uploadBytes = 32 * node.MaxMessageBytes
	// exactBytes is the length up to which a body gets its memory before it has arrived.
	exactBytes = 4 << 10
	// A refused body is read and dropped within these bounds, because a client
	// that cannot finish writing may never read the refusal.
	discardBytes = 8 * node.MaxMessageBytes
	discardWait  = 5 * time.Second
)

// Answers that clients have yet to read.
const (
	// smallBytes is the size up to which an answer is outside the budget, and never
	// waits. The limit of connections bounds those.
	smallBytes = 32 << 10
	// unreadPageBytes is where a read waits for room, and is overloaded at its time-out.
	unreadPageBytes = 256 << 20
	// unreadBytes is where a reply takes the room of the slowest readers.
	unreadBytes = 384 << 20
	// pageTurns bounds the pages that are built from one list or mailbox at once.
	pageTurns = 4
	// stallWait is how long a client may take nothing, or send no next request, before
	// it loses its room or its connection to another that needs it.
	stallWait = 2 * time.Second
	roomPoll  = 20 * time.Millisecond
)

// Connections.
const (
	// connectionsMax applies if the API's share of the open files is larger.
	connectionsMax = 8192
	// tokenWait is how long a new connection has to show a token before another that
	// needs its place can take it.
	tokenWait = 250 * time.Millisecond
	// hangUpWait is how long a request runs before the server watches for its client to leave.
	hangUpWait = 20 * time.Millisecond
)

// Waits of the server. After one, it closes the connection.
const (
	headerWait = 10 * time.Second
	// transferWait is the time to read one request, or to write one answer or event.
	transferWait = 2 * time.Minute
	idleWait     = 2 * time.Minute
	// closeWait is how long Close lets answers under way go out.
	closeWait = 500 * time.Millisecond
)

// lockWait is how long Serve tries for the lock that vouches for api.json.
const lockWait = 5 * time.Second

// Tokens and certificates.
const (
	// tokenCharsMin holds 128 bits in base64.
	tokenCharsMin = 22
	tokenCharsMax = 256
	// graceMax is how long a token may outlast its replacement.
	graceMax = 24 * time.Hour
	// pemBytes bounds the file of a certificate chain, and that of its key.
	pemBytes = 256 << 10
)

// Event streams.
const (
	// keepAliveEvery is how often a quiet stream carries a comment.
	keepAliveEvery = 15 * time.Second
	// retryPause separates attempts to read a mailbox whose host is away. It is
	// also what Retry-After asks of a client.
	retryPause = time.Second
)

// Bounds of the client.
const (
	dialWait        = 5 * time.Second
	idleConnections = 64
	// answerGrace is how long past its own time-out a request waits for the peer
	// to say how it ended.
	answerGrace = 5 * time.Second

	// A client takes at most maxEndpoints peers. While it is in use, it asks the one that it has
	// chosen whether it is ready after each readyPause, and takes it for silent after silenceWait.
	maxEndpoints = 64
	readyPause   = time.Second
	silenceWait  = 2 * time.Second
	// backupWait is how much longer than its time-out a backup may take to begin, or to go on.
	backupWait = time.Minute
	// answerBytes is above the largest page in base64.
	answerBytes = 64 << 20
)
