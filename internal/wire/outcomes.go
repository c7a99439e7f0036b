package wire

import "github.com/fpnode/fpnode/addmemory"

// Frames between an agent and the places that its steps have used.
type (
	// Outcome says that the step with this transaction has committed.
	Outcome struct{ Name, Tx string }
	// OutcomeStored confirms an Outcome.
	OutcomeStored Outcome

	// Inquiry asks about a transaction of an agent that has ended.
	Inquiry struct {
		Name, Tx string
		Birth    uint64
	}
	// Disowned answers it, from a site that holds nothing that could commit it.
	Disowned Outcome
)

// Owed is an outcome that a place has yet to confirm.
type Owed struct{ Place addmemory.Site }

// The formats of an OutcomePart, and of the body of an OpOutcome.
var (
	OwedFormat    = Format[Owed]{func(c *codec, v *Owed) { number(c, 1, &v.Place) }}
	InquiryFormat = Format[Inquiry]{func(c *codec, v *Inquiry) { v.fields(c) }}
)

func (v *Outcome) fields(c *codec) {
	name(c, 1, &v.Name)
	name(c, 2, &v.Tx)
}

func (v *OutcomeStored) fields(c *codec) { (*Outcome)(v).fields(c) }
func (v *Disowned) fields(c *codec)      { (*Outcome)(v).fields(c) }

func (v *Inquiry) fields(c *codec) {
	name(c, 1, &v.Name)
	name(c, 2, &v.Tx)
	number(c, 3, &v.Birth)
}
