package admin

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

const resendRemedy = "look at the agent, and then drop the letter, or resend it with --force (?force=true)"

// ResendLetter sends a dead letter to its agent again, and then drops it. Without force
// it refuses one that could take effect twice.
func (s *Service) ResendLetter(ctx context.Context, id string, force bool) error {
	letter, holders, err := s.findLetter(ctx, id, limit.MessageBytes)
	if err != nil {
		return err
	}
	again, err := letter.request()
	if err != nil {
		return err
	}
	if letter.InDoubt() && !letter.SpawnOnly && !force {
		if err := s.checkKeyIsKnown(ctx, &letter); err != nil {
			return err
		}
	}
	if _, err := s.Submit(ctx, again)(); err != nil {
		return err
	}
	return s.dropAt(ctx, holders, id)
}

// request is what repeats the letter.
func (l *Letter) request() (none site.Request, _ error) {
	switch {
	case l.Briefcase:
		return none, fault.New(fault.Invalid, "dead letter %s holds the state of agent %q, not a message; save it if you need it, and drop it", l.ID, l.Agent)
	case strings.HasSuffix(l.Reason, "this was a spawn, not a message"):
		// Store format 1 kept nothing else of it.
		return none, fault.New(fault.Invalid, "dead letter %s is a spawn whose kind was not kept; spawn agent %q yourself, and drop it", l.ID, l.Agent)
	case !l.SpawnOnly:
		return site.Request{Name: l.Agent, Op: site.Resend{Letter: &l.Letter}}, nil
	}
	spawn, err := wire.SpawnFormat.Decode([]byte(l.Spawn))
	if err != nil {
		return none, err
	}
	return site.Request{Name: l.Agent, Op: site.Spawn{Spec: spawn.Spec}}, nil
}

// checkKeyIsKnown fails unless the agent would know the letter for a repeat.
func (s *Service) checkKeyIsKnown(ctx context.Context, l *Letter) error {
	switch {
	case l.Key == "":
		return fault.New(fault.Conflict, "dead letter %s may have taken effect, and has no idempotency key to keep it from doing so again; %s", l.ID, resendRemedy)
	case time.Since(l.Sent) >= limit.KeyLifetime:
		return fault.New(fault.Conflict, "dead letter %s may have taken effect, and the agent may have forgotten its idempotency key by now; %s", l.ID, resendRemedy)
	case l.Birth == 0:
		return nil
	}
	found, err := s.Submit(ctx, site.Request{Name: l.Agent, Op: site.Locate{}})()
	gone := errors.Is(err, fault.UnknownAgent) || errors.Is(err, fault.AgentLost)
	replaced := err == nil && found.Agent.Counter.Birth != l.Birth
	if gone || replaced {
		return fault.New(fault.Conflict, "dead letter %s may have taken effect, and the agent that would know its idempotency key has ended; %s", l.ID, resendRemedy)
	}
	return err
}
