package transport

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

func TestFramesArriveWholeAndInOrder(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a, b := pair(t, over, noTimeouts)
		want := []string{""}
		for i := range 5000 {
			want = append(want, fmt.Sprint(i, strings.Repeat("x", i%300)))
		}
		for _, size := range []int{readSize - headerSize, readSize - headerSize + 1, bulkThreshold, 1} {
			want = append(want, strings.Repeat("y", size))
		}
		total := 0
		for _, text := range want {
			a.Send(b.id, bytesFrame(text))
			total += len(text)
		}
		eventually(t, "all frames arrive", func() bool { return len(b.received()) >= len(want) })
		if !slices.Equal(b.received(), want) {
			t.Error("the frames differ from those sent")
		}
		eventually(t, "they are counted", func() bool {
			return a.Stats() == Stats{FramesSent: uint64(len(want)), BytesSent: uint64(total)}
		})
	})
}

func TestTCPIsPreferred(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	if len(b.Self().Addrs) != 2 {
		t.Fatalf("want a TCP and a QUIC address by default, got %v", b.Self().Addrs)
	}
	for _, conn := range a.host.Network().ConnsToPeer(b.id) {
		if state := conn.ConnState(); state.Transport != "tcp" || state.Security != "/noise" {
			t.Errorf("connected with %+v", state)
		}
	}
}

// patternFrame makes its bytes only when it is encoded, to spare memory.
type patternFrame int

func (f patternFrame) Size() int { return int(f) }

func (f patternFrame) AppendTo(buf []byte) []byte {
	start := len(buf)
	buf = slices.Grow(buf, int(f))[:start+int(f)]
	for i := 0; i+8 <= int(f); i += 4096 {
		binary.BigEndian.PutUint64(buf[start+i:], uint64(i))
	}
	return buf
}

func TestLargestFrame(t *testing.T) {
	// Not parallel: paging in this much memory slows everything else down.
	size := MaxFrameSize
	info, _ := debug.ReadBuildInfo()
	if testing.Short() || slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		size = 20 << 20 // the race detector needs several times the memory
	}
	var got atomic.Pointer[[]byte]
	a, b := pair(t, noTimeouts, func(p *testPeer) {
		p.onFrames = func(_ peer.ID, frames [][]byte) { got.Store(&frames[0]) }
	})
	a.Send(b.id, patternFrame(size))
	eventually(t, "the frame arrives", func() bool { return got.Load() != nil })
	frame := *got.Load()
	if len(frame) != size {
		t.Fatalf("got %d bytes, want %d", len(frame), size)
	}
	for i := 0; i < size; i += 4096 {
		if binary.BigEndian.Uint64(frame[i:]) != uint64(i) {
			t.Fatalf("corrupt at byte %d", i)
		}
	}
}

// gate holds up the frames that match until it is opened.
type gate struct {
	opened  chan struct{}
	open    func()
	blocked atomic.Int32
	passed  atomic.Int64
}

func gatedPair(t *testing.T, holds func(frame []byte) bool, options ...option) (a, b *testPeer, g *gate) {
	g = &gate{opened: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.opened) })
	a, b = pair(t, append(options, func(p *testPeer) {
		p.onFrames = func(_ peer.ID, frames [][]byte) {
			if slices.ContainsFunc(frames, holds) {
				g.blocked.Add(1)
				<-g.opened
			}
			g.passed.Add(int64(len(frames)))
		}
	})...)
	t.Cleanup(g.open)
	return a, b, g
}

func TestOneLaneDoesNotWaitForTheOther(t *testing.T) {
	small, bulk := bytesFrame("small"), bytesFrame(make([]byte, bulkThreshold+1))
	overBoth(t, func(t *testing.T, over option) {
		for _, c := range []struct{ held, free bytesFrame }{{small, bulk}, {bulk, small}} {
			a, b, g := gatedPair(t, func(f []byte) bool { return bytes.Equal(f, c.held) }, over, noTimeouts)
			a.Send(b.id, c.held)
			eventually(t, "one lane is held up", func() bool { return g.blocked.Load() == 1 })
			for range 8 {
				a.Send(b.id, c.held)
			}
			a.Send(b.id, c.free)
			eventually(t, "the other lane delivers", func() bool { return g.passed.Load() == 1 })
		}
	})
}

func TestBlockedHandlerPushesBackWithoutSuspicion(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a, b, g := gatedPair(t, func([]byte) bool { return true }, over)
		small, bulk := bytesFrame(make([]byte, 256<<10)), bytesFrame(make([]byte, 2<<20))
		a.Send(b.id, small)
		a.Send(b.id, bulk)
		eventually(t, "both lanes are held up", func() bool { return g.blocked.Load() == 2 })
		const more = 16 // enough to fill every flow-control window
		for range more {
			a.Send(b.id, small)
			a.Send(b.id, bulk)
		}

		l := a.link(b.id)
		eventually(t, "silence would have been noticed", func() bool {
			l.mu.Lock()
			defer l.mu.Unlock()
			return l.idle > a.timing.ticks(a.timing.SuspectAfter)+3
		})
		g.open()
		eventually(t, "every frame is delivered", func() bool { return g.passed.Load() == 2+2*more })
		if events := append(a.linkEvents(b.id), b.linkEvents(a.id)...); !slices.Equal(events, []bool{true, true}) {
			t.Errorf("link events %v, want one up on each side", events)
		}
	})
}

func TestFullQueueDrops(t *testing.T) {
	t.Parallel()
	a, b, g := gatedPair(t, func([]byte) bool { return true }, noTimeouts)
	frame := bytesFrame(make([]byte, bulkThreshold))
	// The writer may hold one queue's worth, and the windows less than another.
	const room = framesQueueLimit / bulkThreshold
	for range 4 * room {
		a.Send(b.id, frame)
	}
	if dropped := a.Stats().FramesDropped; dropped < room || dropped > 3*room {
		t.Errorf("dropped %d of %d frames, with room for %d in the queue", dropped, 4*room, room)
	}
	eventually(t, "the queue shows as full", func() bool {
		a.Send(b.id, frame)
		return a.Stats().QueuedBytes >= framesQueueLimit
	})
	g.open()
	eventually(t, "it shows as empty", func() bool { return a.Stats().QueuedBytes == 0 })
}

func TestFramesForNobodyAreDropped(t *testing.T) {
	t.Parallel()
	a, b := pair(t)
	b.shut(t)
	a.awaitLink(t, b.id, false)
	for _, to := range []peer.ID{b.id, a.id, newID()} {
		a.Send(to, bytesFrame("lost"))
	}
	if stats := a.Stats(); stats != (Stats{FramesDropped: 3}) {
		t.Errorf("stats %+v, want three dropped", stats)
	}
}

func resetStreams(p *testPeer, id protocol.ID) {
	for _, conn := range p.host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == id {
				_ = s.Reset()
			}
		}
	}
}

// Each end of a new pair calls the other at the same moment.
func TestCallsThatCrossMakeOneSessionEach(t *testing.T) {
	t.Parallel()
	for range 30 {
		a, b := pair(t, listening(anyTCP), noTimeouts)
		must(a.Request(t.Context(), b.id, nil))
		must(b.Request(t.Context(), a.id, nil))
		if events := append(a.linkEvents(b.id), b.linkEvents(a.id)...); len(events) != 2 {
			t.Fatalf("link events %v, want one up on each side", events)
		}
		a.shut(t)
		b.shut(t)
	}
}

func TestRemadeStreamIsReportedToBothEnds(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a, b := pair(t, over, noTimeouts)
		a.reach(t, b, "before")
		resetStreams(b, framesProtocol)
		eventually(t, "both hear of a new session", func() bool {
			return slices.Equal(a.linkEvents(b.id), []bool{true, true}) && slices.Equal(b.linkEvents(a.id), []bool{true, true})
		})
		a.reach(t, b, "after")
	})
}

func TestRestartedPeerIsAnsweredFromItsFirstFrame(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		var echo atomic.Pointer[testPeer]
		a := start(t, founding("a"), over, func(p *testPeer) {
			p.onFrames = func(from peer.ID, frames [][]byte) { echo.Load().Send(from, bytesFrame(frames[0])) }
		})
		echo.Store(a)
		b := start(t, joining("b", a), over)
		b.shut(t)
		a.awaitLink(t, b.id, false)

		b = start(t, restarting(b), over)
		b.Send(a.id, bytesFrame("once"))
		eventually(t, "the echo arrives", func() bool { return slices.Equal(b.received(), []string{"once"}) })
		a.tell(t, "gossip works again", b)
	})
}

// A peer that was cut off leaves a connection that looks healthy.
func TestRestartedPeerDisplacesItsStaleConnection(t *testing.T) {
	t.Parallel()
	a := start(t, founding("a"), noTimeouts)
	old := start(t, joining("b", a), noTimeouts)
	a.reach(t, old, "to the old process")
	old.stop(ErrClosed) // its host stays connected
	stale := a.host.Network().ConnsToPeer(old.id)

	b := start(t, restarting(old), noTimeouts)
	a.reach(t, b, "to the new process")
	eventually(t, "the stale connection is closed", stale[0].IsClosed)
}
