package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/wait"
)

// application asks a member, the sponsor, to admit the sender.
type application struct {
	Member Member `json:"member"`
	Passes passes `json:"passes"`
	// AnyName asks for a derived name if the member's own is taken.
	AnyName bool `json:"any_name,omitempty"`
}

func (a *application) check() error { return a.Member.check() }

// admission is the sponsor's answer: a refusal, or the cluster as it knows it.
type admission struct {
	Refusal    refusal       `json:"refusal,omitempty"`
	Redundancy int           `json:"redundancy,omitempty"`
	Members    []Member      `json:"members,omitempty"`
	Secrets    []DatedSecret `json:"secrets,omitempty"`
	Suspects   []peer.ID     `json:"suspects,omitempty"`
}

func (a *admission) check() error {
	if a.Refusal == "" && (a.Redundancy < 1 || len(a.Secrets) == 0) {
		return errors.New("admission without a redundancy or a secret")
	}
	return cmp.Or(checkMembers(a.Members), checkSecrets(a.Secrets))
}

// refusal is a reason for not admitting a peer. Only refusedSecret may be the
// sponsor's own fault, if the ticket is newer than what it has heard.
type refusal string

const (
	refusedNameTaken refusal = "name_taken"
	refusedLeft      refusal = "left"
	refusedFull      refusal = "full"
	refusedSecret    refusal = "secret"
)

func (r refusal) explain(name string) error {
	switch r {
	case refusedNameTaken:
		return fmt.Errorf("%w: another member is called %q", ErrNameTaken, name)
	case refusedLeft:
		return ErrLeft
	case refusedFull:
		return fmt.Errorf("the cluster has reached its limit of %d members", maxMembers)
	default:
		return fmt.Errorf("refused for the reason %.80q", string(r))
	}
}

// join has a sponsor grant an application, or says to wait if none answers. It reaches for
// all members of the ticket at once, so that dead ones cost nothing, but applies to one at a time.
func (t *Transport) join(ctx context.Context, ticket *Ticket, app application) (*admission, error) {
	t.key.Store(&ticket.ClusterKey)
	ctx, cancel := context.WithCancel(ctx)
	var dials sync.WaitGroup
	defer dials.Wait()
	defer cancel()

	type contact struct {
		stream network.Stream
		err    error
	}
	contacts := make(chan contact, len(ticket.Peers))
	for _, sponsor := range ticket.Peers {
		defer t.tracker.hold(sponsor.ID)()
		dials.Go(func() {
			s, err := t.reachSponsor(ctx, sponsor)
			contacts <- contact{s, err}
		})
	}

	var failures []error
	for range ticket.Peers {
		c := <-contacts
		var answer admission
		if c.err == nil {
			impatient := &pacedStream{stream: c.stream, stall: t.timing.Dial}
			app.Passes = newPasses([]DatedSecret{{Secret: ticket.Secret}}, t.id, c.stream.Conn().RemotePeer())
			c.err = roundTrip(impatient, &app, maxRosterSize, &answer)
		}
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case c.err != nil:
			failures = append(failures, c.err)
		case answer.Refusal == refusedSecret:
			failures = append(failures, ErrRevoked)
		case answer.Refusal != "":
			return nil, answer.Refusal.explain(app.Member.Name)
		default:
			return &answer, nil
		}
	}
	// What a member said tells more than the silence of the others.
	for _, err := range failures {
		if errors.Is(err, ErrWrongSecret) || errors.Is(err, ErrRevoked) || errors.Is(err, ErrWireVersion) {
			return nil, err
		}
	}
	log.Debug("no member admitted us", "err", errors.Join(failures...))
	var addrs []string
	for _, sponsor := range ticket.Peers {
		for _, addr := range sponsor.Addrs {
			addrs = append(addrs, addr.String())
		}
	}
	return nil, waitf("no member answers at %s", brief(addrs))
}

// dialOrGiveUp does not wait long for a peer whose TCP ports refuse.
func (t *Transport) dialOrGiveUp(ctx context.Context, to peer.AddrInfo) (network.Conn, error) {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	return t.dial(ctx, to, nil, func(probing context.Context) {
		// Probably dead; but a firewall may refuse TCP and let QUIC through.
		if wait.Sleep(probing, 2*t.timing.Heartbeat) {
			giveUp(errRefused)
		}
	})
}

func (t *Transport) reachSponsor(ctx context.Context, sponsor peer.AddrInfo) (network.Stream, error) {
	conn, err := t.dialOrGiveUp(ctx, sponsor)
	if err != nil {
		return nil, fmt.Errorf("%s at %v: %w", sponsor.ID, sponsor.Addrs, err)
	}
	s, err := t.open(ctx, conn, joinProtocol)
	if ctx.Err() == nil && timedOut(err) {
		t.closeConns(conn) // it may lead to a process that has died
	}
	if err != nil {
		return nil, fmt.Errorf("peer at %s: %w", conn.RemoteMultiaddr(), err)
	}
	return s, nil
}

// awaitIntroductions waits until each neighbour has stored our record, which it
// does before it accepts a session, or has turned out to be suspect. Those that
// the sponsor suspects already get only a moment.
func (t *Transport) awaitIntroductions(ctx context.Context, suspects []peer.ID) {
	patient, cancel := context.WithTimeout(ctx, t.timing.Dial)
	defer cancel()
	brief, cancel := context.WithTimeout(ctx, t.timing.Heartbeat/2)
	defer cancel()
	for id, l := range t.allLinks() {
		allowed := patient
		if slices.Contains(suspects, id) {
			allowed = brief
		}
		// Whoever misses the introduction learns of us from the others.
		_ = l.await(allowed, func() bool { return !l.running || l.session != nil || l.suspect })
	}
}

// serveJoin acts as sponsor.
func (t *Transport) serveJoin(s network.Stream) error {
	stream := t.paced(s)
	var app application
	if err := readMessage(stream, maxGreetingSize, &app); err != nil {
		return err
	}
	id := s.Conn().RemotePeer()
	if app.Member.ID != id {
		return errors.New("application on behalf of another peer")
	}

	t.awaitCatchUp(id)
	var answer admission
	err := t.amend(func(r *roster) (changes []Member, _ error) {
		if !r.authorizes(id, t.id, app.Passes) {
			answer.Refusal = refusedSecret
			return nil, nil
		}
		changes, answer.Refusal = r.admit(app.Member, app.AnyName, time.Now())
		return changes, checkMembers(changes)
	})
	if err != nil {
		return err
	}
	switch r := t.roster.Load(); {
	case answer.Refusal != "":
	case !r.has(id): // since a moment ago, and the secret may have changed since
		answer.Refusal = refusedLeft
	default:
		t.gossip.spread(rumour{Members: []Member{r.byID[id]}})
		answer.Redundancy, answer.Members, answer.Secrets = t.redundancy, r.members, r.secrets
		answer.Suspects = slices.DeleteFunc(slices.Clone(r.ring), t.Alive)
	}
	return writeMessage(stream, &answer)
}

// admit decides an application. One that was granted before is granted again,
// since the applicant may have crashed before it stored the answer.
func (r *roster) admit(applicant Member, anyName bool, now time.Time) ([]Member, refusal) {
	if held, known := r.byID[applicant.ID]; known {
		if held.Left {
			return nil, refusedLeft
		}
		return nil, ""
	}
	if name := r.freeName(applicant.Name); name != applicant.Name {
		if !anyName {
			return nil, refusedNameTaken
		}
		applicant.Name, applicant.Wanted = name, applicant.Name
	}
	if len(r.members) >= maxMembers {
		return nil, refusedFull
	}
	// Junior to everyone we know of, even if our clock is behind.
	applicant.Joined = now.UnixMicro()
	for _, m := range r.members {
		applicant.Joined = max(applicant.Joined, m.Joined+1)
	}
	return []Member{applicant}, ""
}

// freeName returns wanted, or else the first of wanted-2, wanted-3 and so on that no member has.
func (r *roster) freeName(wanted string) string {
	name := wanted
	for n := 2; ; n++ {
		if _, taken := r.named(name); !taken {
			return name
		}
		suffix := fmt.Sprint("-", n)
		name = wanted[:min(len(wanted), maxNameLength-len(suffix))] + suffix
	}
}
