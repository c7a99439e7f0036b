package transport

import (
	"fmt"
	"io"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

func benchBoth(b *testing.B, run func(b *testing.B, over option)) {
	b.Run("tcp", func(b *testing.B) { run(b, listening(anyTCP)) })
	b.Run("quic", func(b *testing.B) { run(b, listening(anyQUIC)) })
}

func BenchmarkRoundTrip(b *testing.B) {
	benchBoth(b, func(b *testing.B, over option) {
		var frame Frame = make(bytesFrame, 128)
		var echo atomic.Pointer[testPeer]
		answered := make(chan struct{}, 1)
		client, server := pair(b, over, func(p *testPeer) {
			p.onFrames = func(from peer.ID, _ [][]byte) {
				if server := echo.Load(); from == server.id {
					answered <- struct{}{}
				} else {
					server.Send(from, frame)
				}
			}
		})
		echo.Store(server)
		b.ReportAllocs()
		for b.Loop() {
			client.Send(server.id, frame)
			<-answered
		}
	})
}

// BenchmarkBareRoundTrip is the floor: one libp2p stream between the same hosts.
func BenchmarkBareRoundTrip(b *testing.B) {
	benchBoth(b, func(b *testing.B, over option) {
		client, server := pair(b, over)
		server.host.SetStreamHandler("/echo", func(s network.Stream) { _, _ = io.Copy(s, s) })
		s := must(client.host.NewStream(b.Context(), server.id, "/echo"))
		buf := make([]byte, 128)
		b.ReportAllocs()
		for b.Loop() {
			must(s.Write(buf))
			must(io.ReadFull(s, buf))
		}
	})
}

func BenchmarkThroughput(b *testing.B) {
	for _, size := range []int{128, 16 << 10, 4 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			benchBoth(b, func(b *testing.B, over option) { benchThroughput(b, over, size) })
		})
	}
}

func benchThroughput(b *testing.B, over option, size int) {
	var frame Frame = make(bytesFrame, size)
	var arrived atomic.Int64
	progress := make(chan struct{}, 1)
	from, to := pair(b, over, func(p *testPeer) {
		p.onFrames = func(_ peer.ID, frames [][]byte) {
			arrived.Add(int64(len(frames)))
			signal(progress)
		}
	})
	window := int64(max(4, (4<<20)/size)) // stays below the queue's limit
	b.SetBytes(int64(size))
	b.ReportAllocs()
	b.ResetTimer()
	for sent := range int64(b.N) {
		for sent-arrived.Load() >= window {
			<-progress
		}
		from.Send(to.id, frame)
	}
	for arrived.Load() < int64(b.N) {
		<-progress
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "frames/s")
}
