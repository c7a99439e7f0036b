package node

import (
	"fmt"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/site"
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
func benchmarkRemote(b *testing.B, agents, inFlight int) {
	for _, protect := range []Protection{Disk, Memory} {
		b.Run(string(protect), func(b *testing.B) {
			sender := cluster(b, agentrt.Kinds{"keep": keep}, "a", "b")[0]
			names, spawned := make([]string, agents), make([]*Pending, agents)
			for i := range names {
				names[i] = fmt.Sprint("sink", i)
				spawned[i] = sender.submit(b.Context(), site.Request{Name: names[i], Op: site.Spawn{Spec: Spec{Kind: "keep", On: "b", Protect: protect}}})
			}
			for _, p := range spawned {
				check(b, p.await())
			}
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
					window[i%inFlight] = sender.Go(ctx, names[i%agents], body)
				}
			}
			b.StopTimer()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "msgs/s")
		})
	}
}

func BenchmarkPipelined(b *testing.B)  { benchmarkRemote(b, 1, benchInFlight) }
func BenchmarkManyAgents(b *testing.B) { benchmarkRemote(b, 10_000, benchInFlight) }
func BenchmarkRoundTrip(b *testing.B)  { benchmarkRemote(b, 1, 1) }
