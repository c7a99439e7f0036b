package host

import (
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/router"
)

// carryOutOrders does, between steps, what callers and the agent itself have asked of the
// runtime: moves, upgrades, changes of level and the stop.
func (a *Agent) carryOutOrders() {
	for a.here() && a.carryOutOrder() {
	}
}

// carryOutOrder reports whether it is worth looking for another.
func (a *Agent) carryOutOrder() bool {
	order := a.nextOrder()
	is := func(op router.Op) bool { return order != nil && order.Op == op }
	if !is(router.OpProtect) {
		a.cancelChange()
	}
	switch {
	case a.mover.Offering():
		return a.mover.Negotiate()
	case is(router.OpStop) && string(order.Body) == a.header.Kind:
		refusal := fault.New(fault.Conflict, "agent %q is of kind %q, which this stop leaves alone", a.name, a.header.Kind)
		a.finish(router.Orders, router.Result{Seq: order.Seq, Fault: refusal})
	case is(router.OpStop):
		a.header.Ended = a.engine.Wall()
		a.finish(router.Orders, router.Result{Seq: order.Seq})
		a.end()
	case is(router.OpUpgrade) && a.header.MoveTo == "":
		return a.upgrade(order)
	case is(router.OpProtect) && a.header.MoveTo == "":
		return a.protect(order)
	case is(router.OpSetAside):
		a.finish(router.Orders, router.Result{Seq: order.Seq, Fault: a.setAside(string(order.Body))})
	case a.header.MoveTo != "":
		a.mover.MoveTo(a.header.MoveTo)
	case order != nil && a.carried == 0:
		a.mover.MoveTo(string(order.Body))
	default:
		return a.evacuate()
	}
	return true
}

func (a *Agent) nextOrder() *router.Message {
	if orders := a.inbox.Waiting(router.Orders); len(orders) > 0 {
		return &orders[0].Messages[0]
	}
	return nil
}

// upgrade gives the agent other code, and reports whether the order is done with. The old
// code runs on while the new is fetched.
func (a *Agent) upgrade(order *router.Message) bool {
	library, kind := a.host.parts.Code, string(order.Body)
	found := library.Find(kind, a.inbox.Waiting(router.Orders)[0].Origin)
	if found.Pending() {
		library.Await(a)
		return false
	}
	result := router.Result{Seq: order.Seq, Fault: found.Err}
	if found.Err == nil {
		hadInbox := kinds.HasInbox(a.header.Kind)
		a.header.Kind = kind
		if !hadInbox {
			// The registrars will not know that the name has had a mailbox.
			a.diverge()
		}
		a.agents.unit.Note()
		a.durability.SaveHeader()
		result.Reply = a.info()
	}
	a.finish(router.Orders, result)
	return true
}

// endMove ends the agent's own wish to move and the first order to, if they name a place
// that matches. It reports whether there was such an order.
func (a *Agent) endMove(matches func(place string) bool, refusal *fault.Error) (ordered bool) {
	if place := a.header.MoveTo; place != "" && matches(place) {
		traceparent := a.header.MoveTraceparent
		a.header.MoveTo, a.header.MoveTraceparent = "", ""
		a.durability.SaveHeader()
		if refusal != nil {
			a.notify(place, router.Message{Op: router.OpMoveRefused, Fault: refusal, Traceparent: traceparent})
			// It should hear of this before a timer has it ask again.
			a.timersLast = true
		}
	}
	order := a.nextOrder()
	if order == nil || order.Op != router.OpMove || !matches(string(order.Body)) {
		return false
	}
	result := router.Result{Seq: order.Seq, Fault: refusal}
	if refusal == nil {
		result.Reply = a.info()
	}
	a.finish(router.Orders, result)
	return true
}
