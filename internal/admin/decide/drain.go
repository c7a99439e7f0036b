package decide

import (
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
)

// stuckPatience is how long a drain bears with agents or replicas that no peer takes.
// A refusal may pass: the one peer with room could be restarting.
const stuckPatience = 3 * time.Second

// ErrLastMember refuses to leave a cluster of one.
var ErrLastMember = fault.New(fault.Conflict, "the last member of a cluster cannot leave it; stop the peer instead")

// Drain takes a peer through its phases. For each, the driver tells the site, calls
// Enter, and then calls Next until that has nothing to wait for.
type Drain struct {
	// Leave goes on until the peer may leave the cluster. Force gives up its place's keys.
	Leave, Force bool

	phase members.Phase
	// unstuck is when the peer could last make progress.
	unstuck time.Time
}

// DrainStatus is what a peer has yet to do, at one instant.
type DrainStatus struct {
	site.Remaining
	site.Stats
	// Undecided counts the steps whose changes its place holds.
	Undecided int
	// Alone is set if the cluster has no other member.
	Alone bool
}

// DrainStep is what the driver does next. The zero value ends the phase.
type DrainStep struct {
	// Waiting names something that is left.
	Waiting string
	// HandOverLetters has it give dead letters to another member.
	HandOverLetters bool
}

// Objection says why the drain must not begin, if it must not. It is asked again just
// before the peer leaves, since agents may use the place until they move.
func (d *Drain) Objection(alone bool, placeKeys int64) error {
	switch {
	case !d.Leave:
		return nil
	case alone:
		return ErrLastMember
	case placeKeys > 0 && !d.Force:
		return fault.New(fault.Conflict, "the peer cannot leave: no other has the keys in its place's store (%d); "+
			"read those that you need with `fpnode place`, and give them up with --force (?force=true)", placeKeys)
	}
	return nil
}

// Phases is in order.
func (d *Drain) Phases() []members.Phase {
	if d.Leave {
		return []members.Phase{members.Draining, members.Leaving}
	}
	return []members.Phase{members.Draining}
}

// Enter begins a phase.
func (d *Drain) Enter(phase members.Phase, now time.Time) { d.phase, d.unstuck = phase, now }

// Next fails if the drain is to be given up.
func (d *Drain) Next(status DrainStatus, now time.Time) (DrainStep, error) {
	if status.Stuck == nil {
		d.unstuck = now
	} else if err := d.giveUp(status, now); err != nil {
		return DrainStep{}, err
	}
	switch {
	case status.Work != "":
		return DrainStep{Waiting: status.Work}, nil
	case status.Unsynced:
		return DrainStep{Waiting: "the disk has not synced yet"}, nil
	case d.phase == members.Draining:
		return DrainStep{}, nil
	case status.Undecided > 0:
		// Its resources outlive it, and nobody else would tell them the outcome.
		return DrainStep{Waiting: "this peer's place holds the changes of a step that is undecided"}, nil
	case status.Letters > 0:
		return DrainStep{Waiting: "the dead letters are not handed over", HandOverLetters: true}, nil
	case !status.Settled:
		return DrainStep{Waiting: "the registrars have not settled since the members last changed"}, nil
	}
	return DrainStep{}, nil
}

func (d *Drain) giveUp(status DrainStatus, now time.Time) error {
	overdue := now.Sub(d.unstuck) > stuckPatience
	switch {
	case d.phase == members.Draining && (overdue || status.Alone):
		return fault.New(fault.MoveRefused, "the drain was given up, since no peer takes an agent: %s", status.Stuck.Detail)
	case overdue:
		return fault.New(status.Stuck.Code, "the peer cannot leave: %s", status.Stuck.Detail)
	}
	return nil
}
