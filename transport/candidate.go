package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/bootstrap"
)

// Candidacy is how a peer without a cluster joins or founds one through its seeds.
type Candidacy struct {
	// Secret comes from ParseSecret.
	Secret Secret
	// Expect is how many peers found a cluster together. With 0, this one only joins.
	Expect int
	// Redundancy is for a cluster that this peer founds.
	Redundancy int
	// Plan is what Store was last given.
	Plan *Plan
	// Store keeps a plan durably, in place of the one before.
	Store func(*Plan) error
}

func (c *Candidacy) check(seeds []ma.Multiaddr) error {
	switch {
	case len(seeds) == 0 || c.Secret == Secret{} || c.Store == nil:
		return errors.New("a candidacy needs seeds, a secret and a store")
	case c.Expect < 0 || c.Expect > MaxFounders || c.Redundancy < 1:
		return fmt.Errorf("a candidacy expects at most %d founders, and needs a redundancy", MaxFounders)
	}
	return c.Plan.check()
}

// Plan is a cluster that may come to be founded. It round-trips through JSON.
type Plan struct {
	Key        Secret `json:"key"`
	Redundancy int    `json:"redundancy"`
	// Founders is sorted by ID.
	Founders []Member `json:"founders"`
}

func (p *Plan) check() error {
	switch {
	case p == nil:
		return nil
	case p.Key == Secret{} || p.Redundancy < 1 || len(p.Founders) == 0 || len(p.Founders) > MaxFounders:
		return errors.New("the plan of a founding is incomplete")
	}
	return checkMembers(p.Founders)
}

func (p *Plan) outline() (outline bootstrap.Plan) {
	if p == nil {
		return outline
	}
	outline.Cluster = Cluster{Key: p.Key}.ID()
	for _, m := range p.Founders {
		outline.Founders = append(outline.Founders, string(m.ID))
	}
	return outline
}

// candidate carries out the decisions of package bootstrap.
type candidate struct {
	t      *Transport
	config Candidacy

	mu sync.Mutex
	// own is what others are told. Its plan is stored.
	own standing
	// heard has the plan with which each other candidate last asked.
	heard map[peer.ID]string
}

func newCandidate(t *Transport, config Candidacy, self Member) *candidate {
	c := &candidate{t: t, config: config, heard: map[peer.ID]string{}}
	c.own = standing{Member: &self, Terms: bootstrap.Terms{Expect: config.Expect, Redundancy: config.Redundancy}}
	c.adopt(config.Plan)
	return c
}

func (c *candidate) standing() standing {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.own
}

// adopt takes the key of a stored plan at once, because the first founder to commit calls the others.
func (c *candidate) adopt(plan *Plan) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.own.Plan = plan; plan != nil {
		c.t.key.Store(&plan.Key)
	}
}

// hear starts the next round early if another candidate is new, or has a new plan.
func (c *candidate) hear(id peer.ID, plan string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last, known := c.heard[id]; known && last != plan || !known && len(c.heard) < maxSeedAddrs {
		c.heard[id] = plan
		signal(c.t.stirred)
	}
}

// attempt is one round.
func (c *candidate) attempt(ctx context.Context) (*admission, error) {
	own := c.standing()
	poll := c.pollSeeds(ctx, own.Plan)
	if err := cmp.Or(ctx.Err(), poll.refusal()); err != nil {
		return nil, err
	}
	round := bootstrap.Round{Self: own.outline(c.t.id), Incomplete: len(poll.faults) > 0}
	for id, answer := range poll.answers {
		round.Others = append(round.Others, answer.outline(id))
	}
	step := bootstrap.Decide(round)
	other := poll.answers[peer.ID(step.Peer)]

	switch step.Action {
	case bootstrap.Join:
		sponsor := peer.AddrInfo{ID: peer.ID(step.Peer), Addrs: []ma.Multiaddr{other.addr}}
		return c.t.join(ctx, &Ticket{ClusterKey: other.Key, Secret: c.config.Secret, Peers: []peer.AddrInfo{sponsor}}, application{Member: *own.Member, AnyName: true})
	case bootstrap.Propose:
		return nil, c.store(c.draw(step.Founders, poll))
	case bootstrap.Accept:
		return nil, c.store(other.Plan)
	case bootstrap.Commit:
		c.t.key.Store(&own.Plan.Key) // a join that failed may have replaced it
		secrets := []DatedSecret{{c.config.Secret, own.Plan.Founders[0].Joined}}
		return &admission{Redundancy: own.Plan.Redundancy, Members: own.Plan.Founders, Secrets: secrets}, nil
	default:
		return nil, c.explain(step, poll)
	}
}

// draw makes a plan. Founders that ask for one name are told apart as newcomers are.
func (c *candidate) draw(founders []string, poll *poll) *Plan {
	records := []Member{*c.standing().Member}
	for _, id := range founders[1:] {
		records = append(records, *poll.answers[peer.ID(id)].Member)
	}
	r, now := new(roster), time.Now()
	for _, m := range records {
		admitted, _ := r.admit(m, true, now)
		admitted[0].Founder = true
		r = r.with(admitted)
	}
	return &Plan{Key: NewSecret(), Redundancy: c.config.Redundancy, Founders: r.members}
}

func (c *candidate) store(plan *Plan) error {
	if err := c.config.Store(plan); err != nil {
		return fmt.Errorf("store the plan of a founding: %w", err)
	}
	c.adopt(plan)
	signal(c.t.stirred)
	return waitf("the other founders have yet to agree")
}

func (c *candidate) explain(step bootstrap.Step, poll *poll) *waitError {
	count, expect := len(poll.answers)+1, c.config.Expect
	other := poll.answers[peer.ID(step.Peer)]
	var reason *waitError
	switch step.Action {
	case bootstrap.AwaitOneCluster:
		var members []string
		for _, answer := range poll.answers {
			if answer.Member == nil {
				members = append(members, fmt.Sprintf("%s is in cluster %s", answer.addr, Cluster{Key: answer.Key}.ID()))
			}
		}
		return waitf("the seeds belong to different clusters, which never merge; stop one of them, or change the seeds: %s", brief(members))
	case bootstrap.AwaitMember:
		reason = waitf("no seed is a member of a cluster, and without --expect this peer founds none")
	case bootstrap.AwaitSeeds:
		reason = waitf("no seed is a member of a cluster, and founding one needs an answer from all")
	case bootstrap.AwaitCount:
		reason = waitf("no seed is a member of a cluster, and founding one needs exactly %d peers; this one and its seeds make %d", expect, count)
		if count > expect {
			reason.Reason += fmt.Sprintf("; give all --expect %d, or start only %d until the cluster exists", count, expect)
		}
	case bootstrap.AwaitTerms:
		reason = waitf("founders must agree, but %s has --expect %d and --redundancy %d, and this peer %d and %d",
			other.addr, other.Terms.Expect, other.Terms.Redundancy, expect, c.config.Redundancy)
	default:
		reason = waitf("%s has yet to agree to the founding; its log says why", other.addr)
	}
	var faults []string
	for _, f := range poll.faults {
		faults = append(faults, f.String())
		if errors.Is(f.err, ErrSecretDiffers) {
			reason.Err = ErrSecretDiffers
		}
	}
	if len(faults) > 0 {
		reason.Reason += ": " + brief(faults)
	}
	return reason
}

// brief lists the first few items, in order.
func brief(items []string) string {
	slices.Sort(items)
	if len(items) > maxListed {
		items = append(items[:maxListed], fmt.Sprintf("and %d more", len(items)-maxListed))
	}
	return strings.Join(items, ", ")
}
