package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// MaxItineraryBytes is the size of the largest itinerary.
const MaxItineraryBytes = limit.ItineraryBytes

// recallWait is how long a launch that has failed tries to free the agent's name.
const recallWait = 5 * time.Second

const (
	// shortPlan is the most steps at which whole backups cost too little to matter.
	shortPlan = 16
	// homeWait is how long a launch of a longer plan tries to learn its home's kind.
	homeWait = time.Second
)

// Launch starts an agent on the itinerary in a file of YAML or JSON, and returns its
// name. The journey then goes on without this peer. A mistake in the file is refused
// with its line, before anything starts. A launch that was cut short can be repeated:
// fault.NameTaken then says that the journey has begun.
func (n *Node) Launch(ctx context.Context, file []byte) (name string, err error) {
	peers := slices.DeleteFunc(n.roster.Load().Roster(), func(m members.Member) bool { return m.Left })
	plan, err := itinerary.Parse(file, peers)
	if err != nil {
		return "", err
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	if plan.Protect == agentrt.Voted {
		err = n.voting.launch(ctx, plan)
	} else {
		err = n.launchTraveller(ctx, plan, slices.DeleteFunc(n.Peers(), func(p Peer) bool { return p.State != Alive }))
	}
	if err != nil {
		return "", err
	}
	return plan.Name, nil
}

func (n *Node) launchTraveller(ctx context.Context, plan itinerary.Plan, alive []Peer) error {
	err := n.spawnTraveller(ctx, plan, alive)
	if errors.Is(err, fault.NameTaken) && n.awaitsLaunch(ctx, plan) {
		return n.sendItinerary(ctx, plan, alive, journey.Adopt)
	}
	if err != nil {
		return err
	}
	err = n.sendItinerary(ctx, plan, alive, journey.Start)
	if err == nil || errors.Is(err, fault.OutcomeUnknown) || errors.Is(err, fault.NameTaken) {
		return err
	}
	recall, cancel := context.WithTimeout(context.WithoutCancel(ctx), recallWait)
	defer cancel()
	// An agent that cannot be stopped now is there for the next launch to take up.
	if n.awaitsLaunch(recall, plan) {
		_ = n.Stop(recall, plan.Name)
	}
	return err
}

// awaitsLaunch reports whether the agent of a plan's name is what a launch would leave
// that was cut short after its spawn.
func (n *Node) awaitsLaunch(ctx context.Context, plan itinerary.Plan) bool {
	agent, err := n.Locate(ctx, plan.Name)
	if err != nil || agent.Kind != plan.Kind || agent.Protect != plan.Protect {
		return false
	}
	_, err = n.readJourney(ctx, plan.Name, wire.Read{})
	return errors.Is(err, fault.NotFound)
}

// sendItinerary launches an agent that exists, once its home does.
func (n *Node) sendItinerary(ctx context.Context, plan itinerary.Plan, alive []Peer, encode func(itinerary.Plan) []byte) error {
	if err := n.spawnHome(ctx, plan.Home, alive); err != nil {
		return err
	}
	plan.PartialBackups = plan.Home != "" && len(plan.Steps) > shortPlan && n.isHome(ctx, plan.Home)
	_, err := n.submit(ctx, site.Request{Name: plan.Name, Op: site.Launch{Plan: encode(plan)}}).outcome()
	if errors.Is(err, fault.Conflict) {
		return fault.New(fault.NameTaken, "agent %q is in use already; stop it, or choose another name", plan.Name)
	}
	return err
}

// spawnTraveller starts the agent as near to its first step as it can, so that it
// depends on no peer that it would not have visited anyway.
func (n *Node) spawnTraveller(ctx context.Context, plan itinerary.Plan, alive []Peer) (err error) {
	first := slices.IndexFunc(plan.Steps, func(s itinerary.Step) bool { return len(s.After) == 0 })
	var hosts []string
	for _, step := range slices.Concat(plan.Steps[first:], plan.Steps[:first]) {
		for _, place := range step.At {
			there := func(p Peer) bool { return members.Member{Name: p.Name, ID: p.ID, Labels: p.Labels}.At(place) }
			if !slices.Contains(hosts, place) && slices.ContainsFunc(alive, there) {
				hosts = append(hosts, place)
			}
		}
	}
	for _, host := range append(hosts[:min(len(hosts), limit.Alternatives)], "") {
		spec := Spec{Kind: plan.Kind, Protect: plan.Protect, On: host}
		_, err = n.describe(ctx, site.Request{Name: plan.Name, Op: site.Spawn{Spec: spec, Transient: true}})
		declined := errors.Is(err, fault.UnknownKind) || errors.Is(err, fault.MoveRefused) || errors.Is(err, fault.Unavailable) || errors.Is(err, fault.DiskFull)
		if !declined || ctx.Err() != nil {
			break
		}
	}
	return err
}

// spawnHome starts a home that does not exist: on the peer of the same name, or here.
func (n *Node) spawnHome(ctx context.Context, name string, alive []Peer) error {
	if name == "" {
		return nil
	}
	spec := Spec{Kind: kinds.Home}
	if slices.ContainsFunc(alive, func(p Peer) bool { return p.Name == name }) {
		spec.On = name
	}
	if _, err := n.Spawn(ctx, name, spec); err != nil && !errors.Is(err, fault.NameTaken) {
		// Whatever became of the home, the journey has not begun.
		return fault.New(fault.Unavailable, "the home %q could not be started, so nothing was launched: %v", name, err)
	}
	return nil
}

// isHome reports whether an agent is known to be of the kind home.
func (n *Node) isHome(ctx context.Context, name string) bool {
	// Most of the caller's time is for the launch itself.
	ctx, cancel := context.WithTimeout(ctx, min(homeWait, time.Until(deadline(ctx, time.Now()))/4))
	defer cancel()
	agent, err := n.Locate(ctx, name)
	return err == nil && agent.Kind == kinds.Home
}
