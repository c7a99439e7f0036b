//go:build soak

// Package bank is the kind of agent that the bank's soak test runs: an account that
// writes every step in a journal, and leaves all judging of it to the test.
package bank

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/agentrt"
)

// Way is how a payer gets the money to its payee.
type Way string

// The ways.
const (
	BySend  Way = "send"
	ByAsk   Way = "ask"
	ByTimer Way = "timer"
)

// Transfer is an order to the account From. An account may be overdrawn.
type Transfer struct {
	ID       int
	From, To string
	Amount   int
	Way      Way
	// Delay is for ByTimer.
	Delay time.Duration `json:",omitempty"`
}

// Request has one of its fields set.
type Request struct {
	// Order gets the number of its entry in the journal as a reply.
	Order *Transfer `json:",omitempty"`
	// Credit gets itself as a reply.
	Credit *Transfer `json:",omitempty"`
	// ReadFrom gets a Statement with the entries from that number on.
	ReadFrom *int `json:",omitempty"`
}

// Event is a kind of step in a transfer.
type Event string

// The events. All but Credited are the payer's.
const (
	Debited  Event = "debit"
	Fired    Event = "timer"
	Credited Event = "credit"
	Answered Event = "answer"
	// Refused is any message that an account should never get.
	Refused Event = "refusal"
)

// Entry records one step.
type Entry struct {
	Event Event
	Transfer
	// Sender is the message's From.
	Sender string
	// AskID is what Ask returned, or what came with the answer.
	AskID string `json:",omitempty"`
	Err   string `json:",omitempty"`
	// At is in nanoseconds since 1970.
	At int64
}

// Statement is an account's state. The balance starts at zero.
type Statement struct {
	Balance int
	Entries []Entry
}

// Account is the kind. Each step of a transfer fails unless clearing approves it.
func Account(clearing *Clearing) agentrt.Kind {
	return func(step *agentrt.Step, msg agentrt.Message) error {
		var r Request
		if err := json.Unmarshal(msg.Body, &r); err != nil {
			return agentrt.Reject(err)
		}
		e := Entry{Sender: msg.From, AskID: msg.AskID, At: step.Now().UnixNano()}
		switch {
		case r.ReadFrom != nil:
			return replyStatement(step, *r.ReadFrom)
		case r.Order != nil:
			e.Event, e.Transfer = Debited, *r.Order
			add(step, "balance", -e.Amount)
			e.AskID = pay(step, r.Order)
			step.Reply(encode(number(step, "entries")))
		case r.Credit == nil:
			return agentrt.Reject(fmt.Errorf("%q asks for nothing", msg.Body))
		case msg.Type == agentrt.Request:
			e.Event, e.Transfer = Credited, *r.Credit
			add(step, "balance", e.Amount)
			step.Reply(msg.Body)
		case msg.Type == agentrt.Timer:
			e.Event, e.Transfer = Fired, *r.Credit
			step.Send(e.To, msg.Body)
		case msg.Type == agentrt.Answer:
			e.Event, e.Transfer = Answered, *r.Credit
		default:
			e.Event, e.Transfer, e.Err = Refused, *r.Credit, fmt.Sprint(msg.Err)
		}
		step.Put(entryFolder(number(step, "entries")), encode(e))
		add(step, "entries", 1)
		// Last, so that a failure has changes, sends and timers to undo.
		return clearing.approve(step, e)
	}
}

func pay(step *agentrt.Step, t *Transfer) (askID string) {
	credit := encode(Request{Credit: t})
	switch t.Way {
	case BySend:
		step.Send(t.To, credit)
	case ByAsk:
		return step.Ask(t.To, credit)
	case ByTimer:
		step.After(strconv.Itoa(t.ID), t.Delay, credit)
	}
	return ""
}

func replyStatement(step *agentrt.Step, from int) error {
	s := Statement{Balance: number(step, "balance")}
	for i, end := from, number(step, "entries"); i < end; i++ {
		var e Entry
		if err := json.Unmarshal(step.Get(entryFolder(i)), &e); err != nil {
			return fmt.Errorf("entry %d of %d: %w", i, end, err)
		}
		s.Entries = append(s.Entries, e)
	}
	step.Reply(encode(s))
	return nil
}

func entryFolder(i int) string { return "entry/" + strconv.Itoa(i) }

// number is zero for a folder that is not there.
func number(step *agentrt.Step, folder string) int {
	n, _ := strconv.Atoi(string(step.Get(folder)))
	return n
}

func add(step *agentrt.Step, folder string, amount int) {
	step.Put(folder, encode(number(step, folder)+amount))
}

func encode(value any) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return text
}
