package node

import (
	"testing"

	"github.com/fpnode/fpnode/agentrt"
)

const (
	benchBodyBytes = 128
	benchInFlight  = 4096
)

// keep stores each message, so that every step of a disk agent needs a sync.
func keep(step *agentrt.Step, msg agentrt.Message) error {
	step.Put("last", msg.Body)
	step.Reply([]byte("ok"))
	return nil
}

// benchmarkRemote sends to an agent on another peer, over TCP and Noise, and
// counts a message when its receipt is back.
func benchmarkRemote(b *testing.B, inFlight int) {
	for _, protect := range []Protection{Disk, Memory} {
		b.Run(string(protect), func(b *testing.B) {
			sender := cluster(b, agentrt.Kinds{"keep": keep}, "a", "b")[0]
			spawn(b, sender, "sink", Spec{Kind: "keep", On: "b", Protect: protect})
			wantReply(b, sender, "sink", "", "ok")
			ctx, body, window := b.Context(), make([]byte, benchBodyBytes), make([]*Pending, inFlight)

			b.ReportAllocs()
			b.ResetTimer()
			for i := range b.N + inFlight {
				if i >= inFlight {
					if _, err := window[i%inFlight].Wait(); err != nil {
						b.Fatal(err)
					}
				}
				if i < b.N {
					window[i%inFlight] = sender.Go(ctx, "sink", body)
				}
			}
			b.StopTimer()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
		})
	}
}

func BenchmarkPipelined(b *testing.B) { benchmarkRemote(b, benchInFlight) }
func BenchmarkRoundTrip(b *testing.B) { benchmarkRemote(b, 1) }
