package node

import (
	"sync/atomic"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// bundler packs the frames of a turn, whatever their agents, into a few bundles for each link.
type bundler struct {
	links []linkBundles
	// index finds a site's place in links.
	index map[addmemory.Site]int
	// written counts the frames that the links have taken.
	written atomic.Uint64
}

type linkBundles struct {
	to     addmemory.Site
	closed []transport.Frame
	// open has so many frames, and may get more.
	open   []byte
	frames int
}

// transmit never blocks.
func (l *loop) transmit(frames []engine.Outgoing, announcements []wire.Frame) {
	b, links, roster := &l.bundler, l.node.transport, l.node.roster.Load()
	var link *linkBundles
	for i := range frames {
		if link == nil || link.to != frames[i].To {
			link = b.link(frames[i].To)
		}
		b.add(link, &frames[i])
	}
	for i := range b.links {
		link = &b.links[i]
		b.close(link)
		if to := roster.Member(link.to); to != nil {
			links.Send(to.ID, link.closed...)
		}
		link.closed = engine.Reuse(link.closed)
	}
	b.links = b.links[:0]
	clear(b.index)
	for _, frame := range announcements {
		links.Announce(wire.AppendBundled(nil, frame))
	}
}

func (b *bundler) link(to addmemory.Site) *linkBundles {
	i, found := b.index[to]
	if !found {
		if i = len(b.links); i == cap(b.links) {
			b.links = append(b.links, linkBundles{})
		}
		b.links, b.index[to] = b.links[:i+1], i
		b.links[i].to = to
	}
	return &b.links[i]
}

func (b *bundler) add(link *linkBundles, out *engine.Outgoing) {
	if len(link.open)+out.Size > wire.BundleBytes {
		b.close(link)
	}
	if !out.Small() {
		link.closed = append(link.closed, &largeFrame{out.Frame, out.Size, &b.written})
		return
	}
	if link.open == nil {
		link.open = pool.Get(wire.BundleBytes)[:0]
	}
	link.open = wire.AppendBundled(link.open, out.Frame)
	link.frames++
}

// close copies a small bundle, so that none holds more than twice its size while it waits in a queue.
func (b *bundler) close(link *linkBundles) {
	if link.frames > 0 {
		encoded := link.open
		if len(encoded) < cap(encoded)/2 {
			encoded = pool.Get(len(encoded))
			copy(encoded, link.open)
			pool.Put(link.open)
		}
		link.closed = append(link.closed, &bundle{encoded, link.frames, &b.written})
		link.open, link.frames = nil, 0
	}
}

type bundle struct {
	encoded []byte
	frames  int
	written *atomic.Uint64
}

func (b *bundle) Size() int { return len(b.encoded) }

func (b *bundle) AppendTo(buf []byte) []byte {
	buf = append(buf, b.encoded...)
	b.written.Add(uint64(b.frames))
	pool.Put(b.encoded)
	return buf
}

// largeFrame leaves its encoding to the goroutine that writes its link.
type largeFrame struct {
	frame   wire.Frame
	size    int
	written *atomic.Uint64
}

func (f *largeFrame) Size() int { return f.size }

func (f *largeFrame) AppendTo(buf []byte) []byte {
	f.written.Add(1)
	return wire.AppendBundled(buf, f.frame)
}
