package kinds

import (
	"encoding/binary"

	"github.com/fpnode/fpnode/agentrt"
)

// A reader resumes from a number, so no number may stand for two messages under one name.
// But the name may have had another mailbox, whose last number nobody knows, and a
// restore takes numbers back. Such a mailbox goes on from the time in microseconds, which
// is above all that it can have given out before.
const (
	// divergedFolder is there until the next message has been numbered in that way.
	divergedFolder = "diverged"
	// gapsFolder has the gaps that this has left between messages that are still there.
	gapsFolder = "gaps"

	// A number from the clock is between these.
	firstTimed, lastTimed = 1 << 48, 1 << 53
)

// HasInbox reports whether an agent of this kind can be read and trimmed.
func HasInbox(kind string) bool { return kind == Mailbox || kind == Home }

// Diverge tells a mailbox that its readers may have positions from another history. It
// returns the folder that it has changed.
func Diverge(briefcase *agentrt.Briefcase) (folder string) {
	briefcase.Set(divergedFolder, []byte{})
	return divergedFolder
}

// Foreign reports whether a position is from another history, and yet ahead of this
// one, as it can be if the peers' clocks differ.
func Foreign(briefcase *agentrt.Briefcase, position uint64) bool {
	return position >= firstTimed && position < lastTimed &&
		position > uint64(number(briefcase.Get(lastFolder))) && briefcase.Get(divergedFolder) == nil
}

func nextNumber(step *agentrt.Step) int64 {
	last := number(step.Get(lastFolder))
	if step.Get(divergedFolder) == nil {
		return last + 1
	}
	step.Delete(divergedFolder)
	next := max(last+1, step.Now().UnixMicro())
	step.Put(gapsFolder, binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(step.Get(gapsFolder), uint64(last)), uint64(next)))
	return next
}

// gaps is pairs of numbers, in order: the last before a gap, and the first after it.
type gaps []byte

const gapBytes = 16

// after leaves out the gaps that end by seq.
func (g gaps) after(seq uint64) gaps {
	for len(g) >= gapBytes && binary.BigEndian.Uint64(g[gapBytes/2:]) <= seq {
		g = g[gapBytes:]
	}
	return g
}

// following is the number of the first message after seq.
func (g gaps) following(seq uint64) uint64 {
	if g = g.after(seq); len(g) >= gapBytes && binary.BigEndian.Uint64(g) <= seq {
		return binary.BigEndian.Uint64(g[gapBytes/2:])
	}
	return seq + 1
}
