package router

import (
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/internal/limit"
)

// Frame is what one router sends to another: a Batch, a Receipt, a Confirm or a Clear.
type Frame interface{ isFrame() }

// Confirm tells the previous site of a flood that its copy has arrived.
type Confirm struct {
	Name   string
	Stream Stream
	Copy   uint64
}

// Clear follows a flood, once the sender is done with all below Low.
type Clear struct {
	Name   string
	Stream Stream
	Low    uint64
}

func (*Batch) isFrame()   {}
func (*Receipt) isFrame() {}
func (*Confirm) isFrame() {}
func (*Clear) isFrame()   {}

// Links is the site's connections to the others.
type Links interface {
	// Alive is the failure detector.
	Alive(addmemory.Site) bool
	// Send may lose the frame. It waits for no write.
	Send(addmemory.Site, Frame)
	// Detour reports whether a stream starts at this site, and how many of its routes have failed.
	Detour(Stream) (failed int, own bool)
}

// Directory is what the site knows of where one name's agent is.
type Directory interface {
	// Pointers is the site's forwarding pointers, newest first. FirstHops adds the hints
	// from which a sender at this site may start.
	Pointers() addmemory.Memory
	FirstHops() addmemory.Memory
	// Over reports whether a birth has ended, and InTransit whether it left from here last.
	Over(birth uint64) bool
	InTransit(birth uint64) bool
	// News rises whenever any of those may have changed.
	News() uint64
	// RepeatEnd is called if a sender has yet to hear that a birth has ended.
	RepeatEnd()
}

// Host is what the site has of one name's agent.
type Host interface {
	// Has reports whether the agent of a birth, its image or its remains are here.
	Has(birth uint64) bool
	Deliver(*Batch) Delivery
	// Halted reports whether a replica here knows that its group has no majority.
	Halted(birth uint64) bool
	// AwaitsHost reports whether a replica here wants a batch kept for a new host.
	AwaitsHost(birth uint64, deadEnd bool) bool
	// Touch has the forwarder advanced.
	Touch()
}

// Delivery is what became of a batch that was offered to the agent.
type Delivery uint8

// The deliveries.
const (
	// Elsewhere: the agent does not run here.
	Elsewhere Delivery = iota
	Taken
	// Later: it has ended here, and cannot say so yet.
	Later
)

// Router is what the forwarders of one site share.
type Router struct {
	links Links
	alive func(addmemory.Site) bool
	now   func() time.Time
	// keep is how long a copy is kept.
	keep time.Duration

	held, heldBytes int
	forwards        uint64
}

// New is given a steady clock, and how long to keep a copy of someone else's message.
func New(links Links, now func() time.Time, keep time.Duration) *Router {
	return &Router{links: links, alive: links.Alive, now: now, keep: keep}
}

// Held counts the messages that are kept here on their way to another site.
func (r *Router) Held() int { return r.held }

// Forwards counts the messages that were passed on for other sites.
func (r *Router) Forwards() uint64 { return r.forwards }

func (r *Router) full() bool { return r.heldBytes > limit.HeldBytes }

// Forwarder routes the batches for one name.
type Forwarder struct {
	router    *Router
	name      string
	directory Directory
	host      Host

	copies Copies
	// counted and countedBytes are the share of the router's totals that copies last had.
	counted, countedBytes int
	// news is the directory's, as of the last try of the held batches.
	news    uint64
	sweepAt time.Time
}

// NewForwarder is for a name of which the site keeps no copy yet.
func (r *Router) NewForwarder(name string, directory Directory, host Host) *Forwarder {
	return &Forwarder{router: r, name: name, directory: directory, host: host}
}

// Receive takes a batch from another site, or from a sender here.
func (f *Forwarder) Receive(from addmemory.Site, b *Batch) {
	if b.Mode == Flood {
		if b.Hops > 0 {
			f.router.links.Send(from, &Confirm{Name: f.name, Stream: b.Stream, Copy: b.Copy})
		}
		if f.copies.Cleared(b) {
			return
		}
	}
	f.Route(Held{Batch: b, Since: f.router.now()})
}

// Route delivers a batch, forwards it, holds it, or returns it to its sender.
func (f *Forwarder) Route(h Held) {
	b := h.Batch
	switch f.host.Deliver(b) {
	case Taken:
		return
	case Later:
		f.hold(h)
		return
	case Elsewhere:
	}
	over := f.directory.Over(b.Birth)
	if over && b.Probe {
		f.directory.RepeatEnd()
	}
	if over || b.Hops >= limit.Hops {
		f.tellSender(b, DeadEnd)
		return
	}
	if f.host.Halted(b.Birth) {
		f.tellSender(b, Halted)
	}

	pointers, detour := f.pointers(b)
	next := NextHops(b.Mode, pointers, f.router.alive, detour)
	stuck := len(next) == 0
	awaitsAck := len(pointers) == 0 && f.directory.InTransit(b.Birth)
	awaitsSite := len(pointers) > 0 && stuck && b.Mode == Simple
	switch {
	case awaitsAck || awaitsSite || f.host.AwaitsHost(b.Birth, stuck):
		f.hold(h)
	case stuck:
		f.tellSender(b, DeadEnd)
	case b.Mode == Flood:
		f.flood(b, pointers)
	default:
		f.forward(b, next)
	}
}

// FirstHop spares a batch that a sender here has just made its way through Route. If all that
// would do is forward it along one pointer, it gives that pointer. Otherwise it gives zero.
func (f *Forwarder) FirstHop(b *Batch, detour int) addmemory.Entry {
	if b.Mode == Flood || f.host.Has(b.Birth) || f.directory.Over(b.Birth) {
		return addmemory.Entry{}
	}
	if f.host.Halted(b.Birth) || f.host.AwaitsHost(b.Birth, false) {
		return addmemory.Entry{}
	}
	next := NextHops(b.Mode, b.ahead(f.directory.FirstHops()), f.router.alive, detour)
	if len(next) == 0 {
		return addmemory.Entry{}
	}
	return next[0]
}

// pointers is those that a batch may take from here.
func (f *Forwarder) pointers(b *Batch) (pointers addmemory.Memory, detour int) {
	pointers = f.directory.Pointers()
	if b.Hops == 0 {
		if failed, own := f.router.links.Detour(b.Stream); own {
			pointers, detour = f.directory.FirstHops(), failed
		}
	}
	return b.ahead(pointers), detour
}

func (f *Forwarder) forward(b *Batch, pointers addmemory.Memory) {
	for _, p := range pointers {
		if f.router.alive(p.Site) {
			f.router.links.Send(p.Site, b.Follow(p))
		}
	}
	if b.Hops > 0 {
		f.router.forwards += uint64(len(pointers) * len(b.Messages))
	}
}

// flood counts pointers to suspects too: their copy waits for them, or for a Clear.
func (f *Forwarder) flood(b *Batch, pointers addmemory.Memory) {
	if f.router.full() {
		return
	}
	fresh := f.copies.Flood(b, pointers, f.router.now())
	f.host.Touch()
	f.forward(b, fresh)
}

func (f *Forwarder) hold(h Held) {
	if !f.router.full() {
		f.copies.Hold(h)
		f.count()
		f.host.Touch()
	}
}

func (f *Forwarder) tellSender(b *Batch, status Status) {
	f.router.links.Send(b.Origin, &Receipt{Stream: b.Stream, Status: status})
}

// Routable reports whether a batch sent from here now would get anywhere.
func (f *Forwarder) Routable(birth uint64, mode Mode) bool {
	if f.host.Has(birth) || f.directory.InTransit(birth) || f.host.AwaitsHost(birth, false) {
		return true
	}
	return len(NextHops(mode, f.directory.FirstHops(), f.router.alive, 0)) > 0
}

// ReceiveConfirm drops a flood's copy once every next site has it.
func (f *Forwarder) ReceiveConfirm(from addmemory.Site, c *Confirm) {
	f.copies.Confirm(c.Stream, c.Copy, from)
	f.count()
}

// ReceiveClear drops the copies that a sender is done with, and passes the word on.
func (f *Forwarder) ReceiveClear(c *Clear) {
	for _, site := range f.copies.Clear(c.Stream, c.Low, f.router.now()) {
		f.router.links.Send(site, c)
	}
	f.host.Touch()
}

// Reconnect floods again what a site that has come back never confirmed.
func (f *Forwarder) Reconnect(site addmemory.Site) {
	for _, b := range f.copies.Unconfirmed(site) {
		f.router.links.Send(site, b)
	}
}

// Advance tries the held batches again after news, and drops old copies. It returns when
// it is next due, or zero.
func (f *Forwarder) Advance() (wake time.Time) {
	defer f.count()
	if news := f.directory.News(); f.news != news {
		f.news = news
		held := f.copies.Release()
		f.count()
		for _, h := range held {
			f.Route(h)
		}
	}
	if f.copies.Empty() {
		return time.Time{}
	}
	if now := f.router.now(); !now.Before(f.sweepAt) {
		f.copies.Expire(now.Add(-f.router.keep))
		f.sweepAt = now.Add(f.router.keep / 4)
	}
	return f.sweepAt
}

// Active reports whether any copy is kept.
func (f *Forwarder) Active() bool { return !f.copies.Empty() }

func (f *Forwarder) count() {
	f.router.held += f.copies.Count() - f.counted
	f.router.heldBytes += f.copies.Size() - f.countedBytes
	f.counted, f.countedBytes = f.copies.Count(), f.copies.Size()
}
