package sender

import (
	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/router"
)

// route is the first hop of a sender's last batch. It serves until the target is woken, by news of the
// agent or of a link. With many agents, reading the directory again would be a fifth of the cost
// of sending, as none of it is still in the processor's cache.
type route struct {
	// birth is zero if there is no route.
	birth uint64
	mode  router.Mode
	hop   addmemory.Entry
	known addmemory.Counter
}

func (x *Sender) routeHolds() bool {
	return x.route.birth != 0 && x.route.birth == x.outbox.Birth
}

// over reports whether the birth to which the stream is bound is known to have ended.
func (x *Sender) over() bool { return !x.routeHolds() && x.to.entry.Over(x.outbox.Birth) }

func (x *Sender) routable(mode router.Mode) bool {
	return x.routeHolds() && x.route.mode == mode || x.to.routes.Routable(x.outbox.Birth, mode)
}

// known is the site's newest pointer.
func (x *Sender) known() addmemory.Counter {
	if x.routeHolds() {
		return x.route.known
	}
	return x.to.entry.Pointers().Newest()
}

// firstHop readies a batch for the site that it gives, or gives zero to leave it to the router.
func (x *Sender) firstHop(b *router.Batch) addmemory.Site {
	// A replica here may want a probe, and that is no news of the agent.
	usual := x.detour == 0 && !b.Probe
	if usual && x.routeHolds() && x.route.mode == b.Mode {
		b.Take(x.route.hop)
		return x.route.hop.Site
	}
	hop := x.to.routes.FirstHop(b, x.detour)
	x.route = route{}
	if hop.Site == 0 {
		return 0
	}
	if x.detour == 0 {
		x.route = route{birth: b.Birth, mode: b.Mode, hop: hop, known: x.to.entry.Pointers().Newest()}
	}
	b.Take(hop)
	return hop.Site
}
