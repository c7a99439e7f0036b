package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

const (
	drawsPerRun = 150
	maxN        = 4
	// maxOutsiders bounds the sites that are neither the origin nor a backup.
	maxOutsiders = 3
)

// world is the configuration of Machine.v, with Go's tables at the sites.
type world struct {
	random  *rand.Rand
	sites   []*site
	network []frame
	steps   []term
}

type site struct {
	directory.Self
	directory.Tables
	failed bool
}

type frame struct {
	to   *site
	term term
	// image is set if the frame carries the agent.
	image *directory.Migration
	// receive fires the rule that consumes the frame.
	receive func()
}

// awaited reports whether the frame is the agent, and not a repeat of it.
func (f frame) awaited() bool { return f.image != nil && !f.to.HasReceived(f.image.Arrival()) }

// randomRun returns the claim that Coq agrees with a run in a new cluster.
func randomRun(random *rand.Rand) string {
	w := &world{random: random}
	cluster := w.found(1 + random.IntN(maxN))
	var start []directory.Tables
	for _, s := range w.sites {
		start = append(start, s.Tables)
	}
	// Each run has its own mix, so that some race their acks and others come to rest.
	// Failures are kept rare, or little else would be left to happen.
	mix := []func(){w.stopFailure}
	for _, rule := range []func(){w.migrateAgent, w.sendAck, w.inform, w.repeat, w.lose} {
		mix = append(mix, slices.Repeat([]func(){rule}, 1+random.IntN(12))...)
	}
	mix = append(mix, slices.Repeat([]func(){w.deliver}, 20+random.IntN(40))...)
	// The count is of draws, so that a rule that loses the agent cannot hang the run.
	for range drawsPerRun {
		pick(random, mix)()
	}
	return fmt.Sprintf("replay %s\n  %s\n  %s = Agrees", cluster, list(start, "; "), list(w.steps, ";\n   "))
}

// found makes the sites and creates the agent. It returns the cluster.
func (w *world) found(n int) term {
	var members, unaware []addmemory.Site
	for i := range n + 1 + w.random.IntN(maxOutsiders+1) {
		members = append(members, addmemory.Site(i+1))
		w.sites = append(w.sites, &site{Self: directory.Self{Site: members[i], N: n}})
	}
	ranked := slices.Clone(members)
	w.random.Shuffle(len(ranked), func(i, j int) { ranked[i], ranked[j] = ranked[j], ranked[i] })
	claim := directory.Claim{Birth: birth, Origin: ranked[0], Backups: ranked[1 : n+1]}
	for _, s := range w.sites {
		switch {
		case s.Site == claim.Origin:
			s.Create(s.Self, claim)
		case slices.Contains(claim.Backups, s.Site) || w.random.IntN(2) == 0:
			s.ReceiveInform(s.Self, claim.Initial(n))
		default:
			unaware = append(unaware, s.Site)
		}
	}
	return apply("Cluster", n, members, claim.Origin, claim.Backups, unaware)
}

func pick[T any](random *rand.Rand, values []T) T { return values[random.IntN(len(values))] }

// fired records a rule, and the tables of the site that it concerned.
func (w *world) fired(at *site, rule string, arguments ...any) {
	w.steps = append(w.steps, apply("Step", apply(rule, arguments...), at.Site, at.Tables))
}

func (w *world) post(f frame) { w.network = append(w.network, f) }

// host is nil while the agent is in transit.
func (w *world) host() *site {
	if i := slices.IndexFunc(w.sites, func(s *site) bool { return s.Present }); i >= 0 {
		return w.sites[i]
	}
	return nil
}

// Each rule below picks its arguments at random, and does nothing if its guard fails.

func (w *world) migrateAgent() {
	from, to := w.host(), pick(w.random, w.sites)
	if from == nil || to == from || to.failed {
		return
	}
	m := from.MigrateAgent(from.Self)
	w.fired(from, "MigrateAgent", from.Site, to.Site)
	w.post(frame{to: to, term: apply("ImageFrame", to.Site, m), image: &m, receive: func() {
		to.ReceiveAgent(to.Self, m)
		w.fired(to, "ReceiveAgent", to.Site, m)
	}})
}

func (w *world) sendAck() {
	owing := slices.DeleteFunc(slices.Clone(w.sites), func(s *site) bool { return s.failed || len(s.Ack) == 0 })
	if len(owing) == 0 {
		return
	}
	from := pick(w.random, owing)
	to, ack := w.sites[pick(w.random, from.Ack).Site-1], from.SendAck(from.Self)
	w.fired(from, "SendAck", from.Site, to.Site)
	confirmation := frame{to: from, term: apply("ConfirmFrame", from.Site, to.Site, ack.Counter), receive: func() {
		from.ConfirmAck(to.Site, ack.Counter)
		w.fired(from, "ConfirmAck", from.Site, to.Site, ack.Counter)
	}}
	w.post(frame{to: to, term: apply("AckFrame", to.Site, ack), receive: func() {
		to.ReceiveAck(to.Self, ack)
		w.fired(to, "ReceiveAck", to.Site, ack)
		w.post(confirmation)
	}})
}

func (w *world) inform() {
	from, to := w.host(), pick(w.random, w.sites)
	if from == nil {
		return
	}
	m := from.Inform(from.Self)
	w.fired(from, "Inform", from.Site, to.Site)
	w.post(frame{to: to, term: apply("InformFrame", to.Site, m), receive: func() {
		to.ReceiveInform(to.Self, m)
		w.fired(to, "ReceiveInform", to.Site, m)
	}})
}

func (w *world) stopFailure() {
	s := pick(w.random, w.sites)
	if s.failed || s.Present || slices.ContainsFunc(w.network, func(f frame) bool { return f.to == s && f.awaited() }) {
		return
	}
	s.failed = true
	w.fired(s, "StopFailure", s.Site)
}

// deliver is msg_failure, or whichever rule receives the frame.
func (w *world) deliver() {
	if len(w.network) == 0 {
		return
	}
	i := w.random.IntN(len(w.network))
	f := w.network[i]
	w.network = slices.Delete(w.network, i, i+1)
	if f.to.failed {
		w.fired(f.to, "MsgFailure", f.term)
	} else {
		f.receive()
	}
}

func (w *world) repeat() {
	if len(w.network) == 0 {
		return
	}
	f := pick(w.random, w.network)
	w.post(f)
	w.fired(f.to, "Repeat", f.term)
}

func (w *world) lose() {
	if len(w.network) == 0 {
		return
	}
	i := w.random.IntN(len(w.network))
	if f := w.network[i]; !f.awaited() {
		w.network = slices.Delete(w.network, i, i+1)
		w.fired(f.to, "Lose", f.term)
	}
}
