package limit

// Bounds holds the limits that a simulated run could never reach unless they were lowered.
type Bounds struct {
	OutboxMessages, ShareMessages, WindowMessages int
	Keys, KeyReplyBytes                           int
	Timers, Letters, CommitBytes                  int
	LargeBytes, PieceBytes, DrainBytes            int
	LateChanges                                   int
}

// Standard is the limits of a real peer.
func Standard() Bounds {
	return Bounds{
		OutboxMessages: OutboxMessages, ShareMessages: ShareMessages, WindowMessages: WindowMessages,
		Keys: Keys, KeyReplyBytes: KeyReplyBytes,
		Timers: Timers, Letters: Letters, CommitBytes: CommitBytes,
		LargeBytes: LargeBytes, PieceBytes: PieceBytes, DrainBytes: DrainBytes,
		LateChanges: LateChanges,
	}
}

// SlightBytes is the size of an agent whose replica is kept up to date even on an exhausted disk.
func (b *Bounds) SlightBytes() int { return b.LargeBytes / 8 }
