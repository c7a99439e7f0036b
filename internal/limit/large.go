package limit

// Large state is read, sent and written in pieces, so that other agents get their turns.
const (
	// LargeBytes is the size from which an agent or a replica is handled in that way.
	LargeBytes = 128 << 10
	// LeastShare divides that for the names that a turn loads after it has read a piece.
	LeastShare = 8
	// PieceBytes ends a piece, though never before its first part. Each part is also
	// charged PartOverhead, since many small ones take longer than their bytes would.
	PieceBytes   = 1 << 20
	PartOverhead = 256

	// PiecesInFlight and Transfers bound the pieces that one other peer has yet to confirm,
	// and the agents that they may be of. The rest wait.
	PiecesInFlight = 4
	Transfers      = 8

	// DrainBytes is the size of the agents that a drain has on their way before the
	// rest wait.
	DrainBytes = 16 << 20

	// CachedBytes bounds the folders that one agent keeps after reading them from the store.
	CachedBytes = 32 << 20
)

// LateChanges is how many more parts may change while a member leaves a staged copy untaken.
const LateChanges = 1 << 16
