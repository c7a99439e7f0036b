package wire

import (
	"fmt"
	"reflect"

	"github.com/fpnode/fpnode/router"
)

// Frame is one message between sites: a pointer to one of the types below.
type Frame interface{ fields(*codec) }

const batchNumber, receiptNumber = 1, 2

// frameTypes numbers the frames. A frame is its number, then its fields.
var frameTypes = [...]reflect.Type{
	batchNumber:   reflect.TypeFor[Batch](),
	receiptNumber: reflect.TypeFor[Receipt](),

	3:  reflect.TypeFor[Confirm](),
	4:  reflect.TypeFor[Clear](),
	5:  reflect.TypeFor[Ack](),
	6:  reflect.TypeFor[AckStored](),
	7:  reflect.TypeFor[Inform](),
	8:  reflect.TypeFor[Offer](),
	9:  reflect.TypeFor[Verdict](),
	10: reflect.TypeFor[Image](),
	11: reflect.TypeFor[Lookup](),
	12: reflect.TypeFor[Found](),
	13: reflect.TypeFor[Propose](),
	14: reflect.TypeFor[Vote](),
	15: reflect.TypeFor[Create](),
	16: reflect.TypeFor[Created](),
	17: reflect.TypeFor[Register](),
	18: reflect.TypeFor[Registered](),
	19: reflect.TypeFor[Handover](),
	20: reflect.TypeFor[HandoverStored](),
	21: reflect.TypeFor[HandedOver](),
	22: reflect.TypeFor[Settled](),
	23: reflect.TypeFor[AskViews](),
	24: reflect.TypeFor[Views](),
	25: reflect.TypeFor[Reached](),
	26: reflect.TypeFor[AskProgress](),
	27: reflect.TypeFor[Progress](),
	28: reflect.TypeFor[AskRecords](),
	29: reflect.TypeFor[Records](),
	30: reflect.TypeFor[Replicate](),
	31: reflect.TypeFor[Prepare](),
	32: reflect.TypeFor[Standing](),
	33: reflect.TypeFor[Outcome](),
	34: reflect.TypeFor[OutcomeStored](),
	35: reflect.TypeFor[Inquiry](),
	36: reflect.TypeFor[Disowned](),
	37: reflect.TypeFor[Hold](),
	38: reflect.TypeFor[Piece](),
	39: reflect.TypeFor[PiecesStored](),
	40: reflect.TypeFor[Updates](),
	41: reflect.TypeFor[UpdatesStored](),
	42: reflect.TypeFor[Echo](),
	43: reflect.TypeFor[Disk](),
}

func frameFields(c *codec, f Frame) { f.fields(c) }

// AppendFrame encodes f onto b.
func AppendFrame(b []byte, f Frame) []byte {
	typ := reflect.TypeOf(f).Elem()
	for i := range frameTypes {
		if frameTypes[i] == typ {
			return encode(append(b, byte(i)), f, frameFields)
		}
	}
	panic("wire: no number for frame " + typ.Name())
}

// DecodeFrame decodes a frame, which goes on to use b.
func DecodeFrame(b []byte) (Frame, error) {
	if len(b) == 0 || b[0] == 0 || int(b[0]) >= len(frameTypes) {
		return nil, fmt.Errorf("unknown type of frame %x", b[:min(1, len(b))])
	}
	f, _ := reflect.New(frameTypes[b[0]]).Interface().(Frame)
	return decodeInto(b, f)
}

func decodeInto(b []byte, f Frame) (Frame, error) {
	if err := decode(b[1:], f, frameFields); err != nil {
		return nil, fmt.Errorf("%s frame: %w", frameTypes[b[0]].Name(), err)
	}
	return f, nil
}

// FrameSize estimates the length of a frame's encoding without making it.
func FrameSize(f Frame) int {
	size := 128
	switch f := f.(type) {
	case *Batch:
		size += (*router.Batch)(f).Size()
	case *Receipt:
		for i := range f.Results {
			size += f.Results[i].Size()
		}
	case *Image:
		for _, part := range f.Parts {
			size += len(part.Key.Text) + len(part.Value) + 16
		}
		for i := range f.Waiting {
			size += f.Waiting[i].Size()
		}
	case *Replicate:
		size += changesSize(f.Copy.Changes)
		for i := range f.Waiting {
			size += f.Waiting[i].Size()
		}
	case *Updates:
		for i := range f.Updates {
			size += 64 + len(f.Updates[i].Name) + changesSize(f.Updates[i].Changes)
		}
	case *Piece:
		size += changesSize(f.Parts)
	case *Handover:
		size += 256 * len(f.Records)
	case *Records:
		size += 256 * len(f.Records)
	}
	return size
}
