package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// ResendLetter sends a dead letter to its agent again, as Send would, and then drops
// it. The handler sees the message as it was, with its type, sender and step ID. It
// takes effect once, however often it is repeated. If it fails again, it becomes a new
// letter.
//
// A letter that may have taken effect, and has no idempotency key that its agent must still
// know, is refused with fault.Conflict.
func (n *Node) ResendLetter(ctx context.Context, id string) error {
	return n.resendLetter(ctx, id, false)
}

// ForceResendLetter is ResendLetter, even if the message may then take effect twice.
func (n *Node) ForceResendLetter(ctx context.Context, id string) error {
	return n.resendLetter(ctx, id, true)
}

func (n *Node) resendLetter(ctx context.Context, id string, force bool) error {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	letter, keepers, err := n.findLetter(ctx, id, MaxMessageBytes)
	if err != nil {
		return err
	}
	if err := letter.objection(force); err != nil {
		return err
	}
	if letter.inDoubt() && !force && !letter.SpawnOnly && letter.Birth != 0 {
		if err := n.checkBirth(ctx, &letter); err != nil {
			return err
		}
	}
	again := site.Request{Name: letter.Agent, Op: site.Resend{Letter: &letter.Letter}}
	if letter.SpawnOnly {
		spawn, err := wire.SpawnFormat.Decode([]byte(letter.Spawn))
		if err != nil {
			return err
		}
		again = site.Request{Name: letter.Agent, Op: site.Spawn{Spec: spawn.Spec}}
	}
	if _, err := n.submit(ctx, again).outcome(); err != nil {
		return err
	}
	return n.dropLetter(ctx, id, keepers)
}

const resendRemedy = "look at the agent, and then drop the letter, or resend it with --force (?force=true)"

// checkBirth refuses a letter in doubt if its agent has ended, and taken its keys along.
func (n *Node) checkBirth(ctx context.Context, letter *excerpt) error {
	found, err := n.submit(ctx, site.Request{Name: letter.Agent, Op: site.Locate{}}).outcome()
	if errors.Is(err, fault.UnknownAgent) || errors.Is(err, fault.AgentLost) || err == nil && found.Agent.Counter.Birth != letter.Birth {
		return fault.New(fault.Conflict, "dead letter %s may have taken effect, and the agent that would know its idempotency key has ended; %s", letter.ID, resendRemedy)
	}
	return err
}

// objection says why a letter must not be resent, if it must not.
func (e *excerpt) objection(force bool) error {
	switch {
	case e.Briefcase:
		return fault.New(fault.Invalid, "dead letter %s holds the state of agent %q, not a message; save it if you need it, and drop it", e.ID, e.Agent)
	case strings.HasSuffix(e.Reason, "this was a spawn, not a message"):
		// Store format 1 kept nothing else of it.
		return fault.New(fault.Invalid, "dead letter %s is a spawn whose kind was not kept; spawn agent %q yourself, and drop it", e.ID, e.Agent)
	case force || !e.inDoubt() || e.SpawnOnly:
		return nil
	case e.Key == "":
		return fault.New(fault.Conflict, "dead letter %s may have taken effect, and has no idempotency key to keep it from doing so again; %s", e.ID, resendRemedy)
	case time.Since(e.Sent) >= limit.KeyLifetime:
		return fault.New(fault.Conflict, "dead letter %s may have taken effect, and the agent may have forgotten its idempotency key by now; %s", e.ID, resendRemedy)
	}
	return nil
}

// DropLetter deletes a dead letter, whichever peer keeps it.
func (n *Node) DropLetter(ctx context.Context, id string) error {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	_, keepers, err := n.findLetter(ctx, id, 0)
	if err != nil {
		return err
	}
	return n.dropLetter(ctx, id, keepers)
}

// findLetter reads at least so many bytes of the body. A letter has two keepers
// if a peer failed while handing it over.
func (n *Node) findLetter(ctx context.Context, id string, bodyBytes int) (letter excerpt, keepers []transport.Member, _ error) {
	if id == "" || len(id) > limit.KeyBytes {
		return letter, nil, fault.New(fault.Invalid, "%.64q is not the ID of a dead letter; `fpnode dead-letters` lists them", id)
	}
	peers, _ := n.roster.Load().current("")
	unreachable := canvass(peers,
		func(m transport.Member) (part[excerpt], error) {
			return n.fetchLetters(ctx, m, question{List: letterList, Only: id, Count: 1}, bodyBytes)
		},
		func(m transport.Member, theirs part[excerpt]) {
			if len(theirs.Items) > 0 {
				letter, keepers = theirs.Items[0], append(keepers, m)
			}
		})
	switch {
	case n.Err() != nil:
		return letter, nil, n.refusal()
	case len(keepers) > 0:
		return letter, keepers, nil
	case len(unreachable) > 0:
		return letter, nil, wait.Explain(ctx, fault.New(fault.Unavailable, "no peer that answers has the dead letter %.64q; there is no answer from %s", id, strings.Join(unreachable, ", ")))
	}
	return letter, nil, fault.New(fault.NotFound, "there is no dead letter %.64q; `fpnode dead-letters` lists them", id)
}

func (n *Node) dropLetter(ctx context.Context, id string, keepers []transport.Member) error {
	for _, m := range keepers {
		if _, err := request[[]string](ctx, n, m, question{Order: dropOrder, Only: id}); err != nil {
			return wait.Explain(ctx, fault.New(fault.OutcomeUnknown, "peer %q may still keep the dead letter %s, and it is safe to try again: %v", m.Name, id, err))
		}
	}
	return nil
}

// dropOwnLetters takes a letter that has gone already for dropped.
func (n *Node) dropOwnLetters(ctx context.Context, ids []string) error {
	drops := make([]*Pending, len(ids))
	for i, id := range ids {
		drops[i] = n.submit(ctx, site.Request{Op: site.DropLetter{ID: id}})
	}
	for _, drop := range drops {
		if _, err := drop.outcome(); err != nil && !errors.Is(err, fault.NotFound) {
			return err
		}
	}
	return nil
}

// bequeathLetters has another member adopt the first page of this peer's dead
// letters. It says what the peer is still waiting for.
func (n *Node) bequeathLetters(ctx context.Context) (waiting string, _ error) {
	const work = "the dead letters are not handed over"
	heirs := slices.DeleteFunc(n.others(), func(m transport.Member) bool { return !n.transport.Alive(m.ID) })
	if len(heirs) == 0 {
		return work + ", since no other peer is alive", nil
	}
	heir := heirs[rand.IntN(len(heirs))]
	adopted, err := request[[]string](ctx, n, heir, question{Order: adoptOrder})
	if err == nil {
		err = n.dropOwnLetters(ctx, adopted)
	}
	if err != nil {
		return fmt.Sprintf("%s: %v", work, err), nil
	}
	return work, nil
}

// adoptLetters stores the first page of a leaving member's dead letters, and
// returns their IDs. The heir fetches them, since one may outgrow any request.
func (n *Node) adoptLetters(ctx context.Context, from peer.ID) (adopted []string, _ error) {
	// A request can come before Start has returned, but the loop answers only after that.
	if _, err := inspect(n, (*site.Site).Stats); err != nil {
		return nil, err
	}
	theirs, err := n.fetchLetters(ctx, transport.Member{ID: from}, question{List: letterList, Count: maxPageItems}, math.MaxInt)
	if err != nil {
		return nil, err
	}
	keeps := make([]*Pending, len(theirs.Items))
	for i := range theirs.Items {
		keeps[i] = n.submit(ctx, site.Request{Op: site.KeepLetter{Letter: &theirs.Items[i].Letter}})
	}
	for i, keep := range keeps {
		if _, err = keep.outcome(); err == nil {
			adopted = append(adopted, theirs.Items[i].ID)
		}
	}
	if len(adopted) > 0 {
		return adopted, nil
	}
	return nil, err
}
