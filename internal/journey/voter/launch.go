package voter

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/journey/vote"
)

// Launch returns once the journey no longer needs this peer. After
// fault.OutcomeUnknown the name may be taken, and the journey may run.
func (v *Voter) Launch(ctx context.Context, plan itinerary.Plan) error {
	if strings.HasPrefix(plan.Kind, code.ModulePrefix) {
		return fault.New(fault.Invalid, "a WebAssembly agent cannot be voted; use a kind that is built into its peers, or protect: quorum")
	}
	ctx, cancel := v.bind(ctx)
	defer cancel()
	charter, err := v.draw(ctx, plan)
	if err != nil {
		return err
	}
	if err := v.cfg.Keepers.Spawn(ctx, plan.Name, plan.Home); err != nil {
		return err
	}
	// Whoever reads the journey finishes its launch, so from here on it may run.
	if _, err = v.cfg.Keepers.Call(ctx, plan.Name, append([]byte(keepCharter), charter.Bytes()...)); err == nil {
		s := v.newSurvey(charter)
		err = s.insist(ctx, charter.Jury, s.Launched)
	}
	if err != nil {
		return fault.New(fault.OutcomeUnknown, "voted agent %q has its name, and may yet start: %v; read it to see, or stop it", plan.Name, err)
	}
	return nil
}

// draw asks the plan's peers whether they could take part, and signs its charter.
func (v *Voter) draw(ctx context.Context, plan itinerary.Plan) (*vote.Charter, error) {
	draft := vote.Draft{Plan: plan, Launched: v.cfg.wall(), Keys: map[string]crypto.PubKey{}}
	_, _ = rand.Read(draft.Nonce[:]) // It never fails.
	ids := map[string]peer.ID{}
	for _, m := range v.cfg.Cluster.Members() {
		if m.ID == v.self {
			draft.Source, draft.Keys[m.Name] = m.Name, v.cfg.Key.GetPublic()
		}
		if !m.Left {
			ids[m.Name] = m.ID
		}
	}
	electors := map[peer.ID]string{}
	for _, step := range plan.Steps {
		for _, name := range step.At {
			if ids[name] == "" {
				return nil, fault.New(fault.UnknownPeer, "the cluster has no peer %.64q; `fpnode peers` lists them", name)
			}
			electors[ids[name]] = name
		}
	}

	are := v.inquire(ctx, &draft, electors)
	if ctx.Err() != nil {
		return nil, v.cutShort(ctx, plan.Name)
	}
	for _, step := range plan.Steps {
		switch {
		case majorityOf(step.At, are[lacksKind]):
			return nil, fault.New(fault.UnknownKind, "step %q cannot have a majority, since %s have no kind %q", step.ID, among(step.At, are[lacksKind]), plan.Kind)
		case majorityOf(step.At, are[full]):
			return nil, fault.New(fault.Overloaded, "%s keep as many of this peer's voted journeys as they may; launch from another peer, or when some have expired", among(step.At, are[full]))
		}
	}
	draft.Jury = firstJury(plan, are[ready])
	if draft.Jury == nil {
		first := plan.Steps[plan.Order()[0]]
		return nil, fault.New(fault.Unavailable, "no step has a majority of its peers ready; step %q needs %d of %s, and `fpnode peers` shows which are down",
			first.ID, len(first.At)/2+1, strings.Join(first.At, ", "))
	}
	for id, name := range electors {
		if draft.Keys[name] != nil {
			continue
		}
		key, err := id.ExtractPublicKey()
		if err != nil {
			return nil, fault.New(fault.Unavailable, "peer %s did not answer, and its key is of a type that its ID does not contain; restart it", name)
		}
		draft.Keys[name] = key
	}
	return draft.Sign(v.cfg.Key)
}

// inquire returns the electors' names by their readiness, and adds their keys to the draft.
func (v *Voter) inquire(ctx context.Context, draft *vote.Draft, electors map[peer.ID]string) map[readiness]map[string]bool {
	are := map[readiness]map[string]bool{ready: {}, lacksKind: {}, full: {}}
	// Whoever does not answer counts as down, whatever the cause.
	_, _ = v.ask(ctx, slices.Collect(maps.Keys(electors)), round{
		topic:    inquiry,
		question: func(peer.ID) []byte { return []byte(draft.Plan.Kind) },
		take: func(from peer.ID, answer []byte) error {
			if len(answer) == 0 || are[readiness(answer[0])] == nil {
				return vote.ErrMalformed
			}
			key, err := crypto.UnmarshalPublicKey(answer[1:])
			if err != nil || !from.MatchesPublicKey(key) {
				return vote.ErrMalformed
			}
			draft.Keys[electors[from]], are[readiness(answer[0])][electors[from]] = key, true
			return nil
		},
		enough: func(map[peer.ID]bool) bool { return firstJury(draft.Plan, are[ready]) != nil },
	})
	return are
}

// firstJury is the first electorate of which most are ready, or nil. It can then fail
// or skip a first step whose own peers are dead.
func firstJury(plan itinerary.Plan, ready map[string]bool) []string {
	for _, i := range plan.Order() {
		if at := plan.Steps[i].At; majorityOf(at, ready) {
			return at
		}
	}
	return nil
}

func among(names []string, set map[string]bool) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !set[name] }), ", ")
}

// Stop ends a journey and frees its name. While it can still go on, only its source
// can do that. Steps that are under way as the order spreads may yet be done.
func (v *Voter) Stop(ctx context.Context, name string) error {
	ctx, cancel := v.bind(ctx)
	defer cancel()
	s, err := v.surveyOf(ctx, name)
	switch {
	case errors.Is(err, fault.NotFound), errors.Is(err, fault.Conflict):
		// The keeper leads to no journey.
		return v.cfg.Keepers.Stop(ctx, name)
	case err != nil:
		return err
	}
	s.askAll(ctx)
	if ctx.Err() != nil {
		return v.cutShort(ctx, name)
	}
	switch {
	case s.Ended() && s.charter.Plan().Home != "":
		// The stop may have overtaken the end on its way to the keeper, and so to the home.
		if err := v.deposit(ctx, s.charter); err != nil {
			log.Warn("a voted agent is stopped before its home has heard of its end", "agent", name, "err", err.Error())
		}
	case !s.Ended() && !s.doomed():
		if err := s.Stop(v.cfg.Key); err != nil {
			return err
		}
		if err := s.insist(ctx, s.charter.Peers, s.Stopped); err != nil {
			return fault.New(fault.OutcomeUnknown, "the order to stop voted agent %q has not reached most of %s: %v; restart or forget them, and stop it again",
				name, strings.Join(s.names(s.jury()), ", "), err)
		}
	}
	return v.cfg.Keepers.Stop(ctx, name)
}
