package wire

import "github.com/fpnode/fpnode/internal/members"

// Disk announces what is wrong with the sender's disk, or that nothing is any more.
type Disk members.Disk

func (v *Disk) fields(c *codec) {
	flag(c, 1, &v.Stalled)
	flag(c, 2, &v.Full)
	flag(c, 3, &v.Exhausted)
}
