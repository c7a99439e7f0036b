package sender

import (
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router/stream"
)

// Outbox is a copy of one of an agent's outboxes, which shares only the bodies.
type Outbox struct {
	Target  string
	Binding stream.Binding
	Queue   []stream.Pending
}

// Copy lists the outboxes that have messages, in no order.
func (o *Outboxes) Copy() (copies []Outbox) {
	for target, x := range o.byTarget {
		queue := make([]stream.Pending, len(x.outbox.Queue()))
		for i, p := range x.outbox.Queue() {
			queue[i] = *p
		}
		if len(queue) > 0 {
			copies = append(copies, Outbox{target, x.outbox.Binding, queue})
		}
	}
	return copies
}

// StoredLetter is the dead letter of a message in an agent's stored outbox, which may have been
// sent since.
func StoredLetter(agent, target string, binding stream.Binding, p *stream.Pending, cause *fault.Error) wire.Letter {
	x := &Sender{owner: &Outboxes{name: agent}, target: target, outbox: stream.Outbox{Binding: binding}}
	p.Sent = x.outbox.Bound()
	return x.Letter(p, cause)
}
