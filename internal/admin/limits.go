package admin

import (
	"time"

	"github.com/fpnode/fpnode/internal/limit"
)

// Lists.
const (
	// MaxPageItems bounds a page.
	MaxPageItems = limit.PageMessages
	// pageBytes ends a page, though never before its first item. It is half of
	// what one of the transport's replies can hold.
	pageBytes = limit.PageBytes
	// For a page, a peer first reads its share, or partRecordsMin. In each further round
	// it reads partGrowth times as many, up to partRecordsMax. After pageRounds, which is
	// about a million records, the page ends short.
	partRecordsMin = 64
	partRecordsMax = 100_000
	partGrowth     = 3
	pageRounds     = 16
	// itemOverhead is charged for an item's numbers and framing.
	itemOverhead = 128
	// siteBytes is charged for each site that an item names, and replicaBytes for the
	// description of a replica in the largest group.
	siteBytes    = 9
	replicaBytes = 2048
	// peersAtOnce bounds the peers that are asked at a time.
	peersAtOnce = 32
	// queryWait is how long one peer may take before it counts as unreachable.
	queryWait = 5 * time.Second
	// checkRecords bounds the records that a check holds from all peers at once.
	checkRecords  = 100_000
	maxViolations = 1000
)

// Inspections and exports.
const (
	// openCaptures bounds the moments of agents that one host keeps. Past it, the answer is overloaded.
	openCaptures = 128
	// captureWait is how long one waits for its first read, and captureIdle for each later one.
	captureWait = 10 * time.Second
	captureIdle = 5 * time.Minute
	// One read fetches chunkBytes, within chunkWait.
	chunkBytes = 2 << 20
	chunkWait  = 2 * time.Minute
)

// Changes of membership.
const (
	pollEvery = 20 * time.Millisecond
	// settleWait is how long Forget waits for the names of lost agents to be freed, and
	// Halted for peers that are starting.
	settleWait = 10 * time.Second
)

// Backups.
const (
	// backupsAtOnce bounds the snapshots that a peer keeps. It drops one of which it has heard
	// nothing for snapshotIdle, and the coordinator speaks every keepEvery.
	backupsAtOnce = 4
	snapshotIdle  = 30 * time.Second
	keepEvery     = 5 * time.Second
	// A cut is tried cutAttempts times, with a pause of one to two cutPause between them. A
	// peer that answers but is not in the last is then missing.
	cutAttempts = 8
	cutPause    = 700 * time.Millisecond
	// missingWait bounds the search for the agents of missing peers.
	missingWait = 10 * time.Second
	// pieceWait is how long a piece is asked for, every pieceRetry, before the backup fails.
	pieceWait  = 20 * time.Second
	pieceRetry = 200 * time.Millisecond
	// A peer that is busy rests restFactor times as long as it took to pack a piece, up to restMax.
	restFactor = 3
	restMax    = time.Second
)
