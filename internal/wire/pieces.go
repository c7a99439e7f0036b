package wire

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/replica/protect"
)

// Frames that carry large state ahead of the Image or the Replicate that it belongs to.
type (
	// Piece is some of the parts. The key of each is what follows the PartsPrefix in a store.
	Piece struct {
		Name string
		// Transfer is the same in all the pieces of one state, which are numbered from 0.
		Transfer, Number uint64
		// Confirmed is how many the receiver has said that it has.
		Confirmed uint64
		// Image, without parts or messages, is set for an agent. Stay is set for a replica.
		Image *Image
		Stay  addmemory.Counter
		Parts []protect.Change
	}
	// PiecesStored says how many of them the receiver has, or that it wants no more.
	PiecesStored struct {
		Transfer, Count uint64
		Refused         bool
	}
)

// Staged stands for the parts that have gone ahead of a frame. It is zero if none has.
type Staged struct{ Transfer, Pieces uint64 }

func (v *Piece) fields(c *codec) {
	name(c, 1, &v.Name)
	number(c, 2, &v.Transfer)
	number(c, 3, &v.Number)
	number(c, 4, &v.Confirmed)
	optional(c, 5, &v.Image, func(c *codec, v *Image) { v.fields(c) })
	group(c, 6, &v.Stay, counterFields)
	list(c, 7, &v.Parts, changeFields)
	c.require(v.Transfer != 0 && (v.Image != nil || v.Stay.Birth != 0))
}

func (v *PiecesStored) fields(c *codec) {
	number(c, 1, &v.Transfer)
	number(c, 2, &v.Count)
	flag(c, 3, &v.Refused)
}

func stagedFields(c *codec, v *Staged) {
	number(c, 1, &v.Transfer)
	number(c, 2, &v.Pieces)
}

func changesSize(changes []protect.Change) (size int) {
	for _, change := range changes {
		size += len(change.Key) + len(change.Value) + 8
	}
	return size
}
