package site

import (
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// overflow bounds a commit. Once the next is full, no task advances, and the inputs that
// could add much to it wait here until it is on its way to the disk.
type overflow struct {
	inputs []Input
	// frameBytes is the size of the frames among them.
	frameBytes int
}

// overflows reports whether it has kept an input for later.
func (s *Site) overflows(in Input) bool {
	o := &s.overflow
	if !s.engine.CommitFull() && len(o.inputs) == 0 {
		return false
	}
	switch in := in.(type) {
	case Ran:
	case Received:
		if o.frameBytes > limit.HeldBytes {
			// Its sender repeats it.
			return true
		}
		o.frameBytes += wire.FrameSize(in.Frame)
	default:
		return false
	}
	o.inputs = append(o.inputs, in)
	return true
}

func (s *Site) takeOverflow() {
	for o := &s.overflow; len(o.inputs) > 0 && !s.engine.CommitFull(); {
		in := o.inputs[0]
		o.inputs[0], o.inputs = nil, o.inputs[1:]
		if received, isFrame := in.(Received); isFrame {
			o.frameBytes -= wire.FrameSize(received.Frame)
		}
		in.apply(s)
	}
}
