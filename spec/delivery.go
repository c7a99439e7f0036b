package spec

import "fmt"

// Message is what became of one message, as only an onlooker could know it.
type Message struct {
	ID string
	// Stream names its sender and its agent. It is empty for a message that was
	// sent through more than one peer, and so has no place in an order.
	Stream string
	// Effects lists the committed steps that handled it.
	Effects []Effect

	// Accepted is set once a durable outbox has taken it.
	Accepted bool
	// Receipted is set once its sender has been told that it took effect.
	Receipted bool
	// Denied is set if its sender has been told that it did not, and will not.
	Denied bool
	// Returned is set once it has ended in an error, or among the dead letters.
	Returned bool
}

// Effect is a step's place in an agent's life.
type Effect struct {
	// Life tells the births of a name apart.
	Life string
	Step int
}

// CheckMessage checks what must hold of a message at all times:
//
//   - at-most-once: it takes effect at most once.
//   - receipt-implies-effect: a receipt follows the commit, and a denial is true.
func CheckMessage(m *Message) *Violation {
	switch {
	case len(m.Effects) > 1:
		return &Violation{Invariant: "at-most-once", Detail: fmt.Sprintf("message %s took effect at steps %v", m.ID, m.Effects)}
	case m.Receipted && len(m.Effects) == 0:
		return &Violation{Invariant: "receipt-implies-effect", Detail: fmt.Sprintf("message %s has a receipt, but no step is committed", m.ID)}
	case m.Denied && len(m.Effects) > 0:
		return &Violation{Invariant: "receipt-implies-effect", Detail: fmt.Sprintf("message %s took effect, but its sender was told otherwise", m.ID)}
	}
	return nil
}

// CheckHealed checks messages, listed in the order of their sending, once the
// faults have healed and all is quiet. held is the copies that sites still keep.
//
//   - in-order: each stream took effect in order, apart from messages given up.
//   - every-message-ends: each accepted message took effect or was returned.
//   - no-copy-left: no site keeps a copy.
func CheckHealed(messages []*Message, held int) *Violation {
	type life struct{ stream, life string }
	last := map[life]*Message{}
	for _, m := range messages {
		if v := CheckMessage(m); v != nil {
			return v
		}
		if m.Accepted && len(m.Effects) == 0 && !m.Returned {
			return &Violation{Invariant: "every-message-ends", Detail: fmt.Sprintf("message %s was accepted, and then vanished", m.ID)}
		}
		if m.Stream == "" || len(m.Effects) == 0 || m.Returned || !m.Accepted && !m.Receipted {
			continue
		}
		key := life{m.Stream, m.Effects[0].Life}
		if before := last[key]; before != nil && before.Effects[0].Step > m.Effects[0].Step {
			return &Violation{Invariant: "in-order", Detail: fmt.Sprintf("message %s overtook %s in stream %s", m.ID, before.ID, m.Stream)}
		}
		last[key] = m
	}
	if held > 0 {
		return &Violation{Invariant: "no-copy-left", Detail: fmt.Sprintf("sites still keep %d messages", held)}
	}
	return nil
}
