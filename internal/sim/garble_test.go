package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// A member that lies can wreck an agent, but no frame may panic a peer, keep it
// busy for ever, or leave it a store that it cannot read. Real frames are garbled
// here, and sent to the wrong peers, so that they get past the decoder and meet
// live state.
func TestGarbledFramesStopNoPeer(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/3; seed++ {
		w, r := newWorld(seed), rand.New(rand.NewPCG(seed, 3))
		w.tap = func(from, to *peer, data []byte) {
			if r.IntN(8) > 0 || w.events > 50_000 {
				return
			}
			data = slices.Clone(data)
			switch at := r.IntN(len(data)); r.IntN(4) {
			case 0:
				to = w.peers[r.IntN(len(w.peers))]
			case 1:
				data[at] = byte(r.IntN(8))
			default:
				data[at] ^= 1 << r.IntN(8)
			}
			if frame, err := wire.DecodeFrame(data); err == nil {
				to.later(time.Millisecond, func() { to.step(site.Received{From: from.id, Frame: frame}) })
			}
		}
		w.heeded = []string{"store", "no-panic", "rests"}
		if err := w.play(Generate(seed, level()), false); err != nil || w.violation != nil {
			t.Fatalf("seed %d: %v %v", seed, err, w.violation)
		}
	}
}
