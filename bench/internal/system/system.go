// Package system sets up fpnode and its rivals, on loopback. Types with exported
// methods run in the parent; the receivers of party operations run in a party.
package system

import (
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

const (
	loopback    = "127.0.0.1"
	loopbackTCP = "/ip4/" + loopback + "/tcp/0"
	// patience bounds the wait for a system to come up.
	patience = 30 * time.Second
)

// Rig is a system that is ready for messages.
type Rig interface {
	// Drive has the sending party carry out the plan.
	Drive(load.Plan) (load.Result, error)
	// Handled is the receiver's own count of messages so far.
	Handled() (uint64, error)
	// Counts is what all the parties have done so far.
	Counts() (Counts, error)
}

// Setup starts a system's parties in a group.
type Setup func(*party.Group) (Rig, error)

// Counts is the work behind the messages.
type Counts struct {
	// Frames counts the units of the system's own protocol that were sent.
	Frames uint64
	Syncs  uint64
	// SyncsUnknown is set for a system that syncs, but does not say how often.
	SyncsUnknown bool
	// Acks counts the directory's acks, in fpnode.
	Acks uint64
}

// remote is a rig made of the operations of its parties.
type remote struct {
	sender, receiver *party.Process
	drive            party.Op[load.Plan, load.Result]
	handled          party.Op[party.None, uint64]
	counters         []counter
}

type counter struct {
	party *party.Process
	op    party.Op[party.None, Counts]
}

func (r *remote) Drive(plan load.Plan) (load.Result, error) { return r.drive.On(r.sender, plan) }
func (r *remote) Handled() (uint64, error)                  { return r.handled.On(r.receiver, party.None{}) }
func (r *remote) Counts() (Counts, error)                   { return total(r.counters) }

// driven is a rig whose messages come from another operation than its own.
type driven struct {
	Rig
	sender *party.Process
	drive  party.Op[load.Plan, load.Result]
}

func (d driven) Drive(plan load.Plan) (load.Result, error) { return d.drive.On(d.sender, plan) }

func total(counters []counter) (sum Counts, _ error) {
	for _, c := range counters {
		counts, err := c.op.On(c.party, party.None{})
		if err != nil {
			return Counts{}, err
		}
		sum.Frames += counts.Frames
		sum.Syncs += counts.Syncs
		sum.Acks += counts.Acks
		sum.SyncsUnknown = sum.SyncsUnknown || counts.SyncsUnknown
	}
	return sum, nil
}

// destination tells a sender where its receivers are.
type destination struct {
	Address string
	To      load.Receivers
}

// pair starts a receiver, and a sender that dials the address which it gives.
func pair(g *party.Group, to load.Receivers, listen party.Op[load.Receivers, string], dial party.Op[destination, party.None]) (sender, receiver *party.Process, err error) {
	if receiver, err = g.Start("receiver"); err != nil {
		return nil, nil, err
	}
	if sender, err = g.Start("sender"); err != nil {
		return nil, nil, err
	}
	address, err := listen.On(receiver, to)
	if err != nil {
		return nil, nil, err
	}
	return sender, receiver, dial.Do(sender, destination{address, to})
}

// eventually tries until there is no error, and returns the last if patience ends.
func eventually(try func() error) error {
	deadline := time.Now().Add(patience)
	for {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}
