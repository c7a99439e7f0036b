package site

import (
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// overflow bounds a commit. Once the next is full, no task advances, and the inputs that
// could add much to it wait here until it is on its way to the disk.
type overflow struct {
	// charged estimates the next commit, in bytes.
	charged int
	inputs  []Input
	// frameBytes is the size of the frames among them.
	frameBytes int
}

// charge counts bytes that the next commit will write.
func (s *Site) charge(bytes int) {
	if s.overflow.charged += bytes; s.commitFull() {
		s.urgent = true
	}
}

func (s *Site) commitFull() bool { return s.overflow.charged > s.bounds.CommitBytes }

// overflows reports whether it has kept an input for later.
func (s *Site) overflows(in Input) bool {
	o := &s.overflow
	if !s.commitFull() && len(o.inputs) == 0 {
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
	for o := &s.overflow; len(o.inputs) > 0 && !s.commitFull(); {
		in := o.inputs[0]
		o.inputs[0], o.inputs = nil, o.inputs[1:]
		if received, isFrame := in.(Received); isFrame {
			o.frameBytes -= wire.FrameSize(received.Frame)
		}
		in.apply(s)
	}
}
