package transport

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// rosterMessage is one side's half of an exchange.
type rosterMessage struct {
	Members []Member      `json:"members"`
	Secrets []DatedSecret `json:"secrets"`
}

func (m *rosterMessage) check() error {
	return cmp.Or(checkMembers(m.Members), checkSecrets(m.Secrets))
}

// amend is replaceRoster for changes to records.
func (t *Transport) amend(propose func(*roster) ([]Member, error)) error {
	return t.replaceRoster(func(r *roster) (*roster, error) {
		changes, err := propose(r)
		if err != nil || len(changes) == 0 {
			return r, err
		}
		return r.with(changes), nil
	})
}

// replaceRoster is the only way the roster changes. It stores what propose makes
// of the current one, and only then lets anything depend on that.
func (t *Transport) replaceRoster(propose func(*roster) (*roster, error)) error {
	t.amending.Lock()
	defer t.amending.Unlock()
	if t.ctx.Err() != nil {
		return context.Cause(t.ctx)
	}
	old := t.roster.Load()
	next, err := propose(old)
	if err != nil || next == old {
		return err
	}

	// The handler may Send to a newcomer as soon as it hears of it.
	t.addLinks(next)
	if err := t.handler.Members(t.clusterOf(next), next.list()); err != nil {
		log.Error("cannot store the roster", "err", err)
		return fmt.Errorf("store the roster: %w", err)
	}
	t.roster.Store(next)
	if len(old.secrets) > 0 && next.secrets[0] != old.secrets[0] {
		log.Info("the cluster's secret has changed")
	}

	if reason := next.expulsion(t.id); reason != nil {
		t.stop(reason)
		return reason
	}
	for id, l := range t.allLinks() {
		if m, ok := next.byID[id]; ok {
			l.setMember(m)
		}
	}
	t.pinNeighbours()
	if self := next.byID[t.id]; !self.equal(old.byID[t.id]) {
		t.gossip.spread(rumour{Members: []Member{self}})
	}
	return nil
}

// learn merges records heard from other members.
func (t *Transport) learn(records ...Member) error {
	if len(t.news(t.roster.Load(), records)) == 0 {
		return nil // without waiting behind a slow store
	}
	return t.amend(func(r *roster) ([]Member, error) { return t.news(r, records), nil })
}

func (t *Transport) news(r *roster, records []Member) []Member {
	if t.leaving.Load() {
		// The first member's echo must not stop us before the others are told.
		records = slices.DeleteFunc(slices.Clone(records), func(m Member) bool { return m.ID == t.id })
	}
	return r.news(t.id, records)
}

// merge takes in another peer's half of an exchange, unless that peer has ceased
// to be a member since the stream was opened.
func (t *Transport) merge(from peer.ID, theirs *rosterMessage) error {
	propose := func(r *roster) (*roster, error) {
		if !r.has(from) {
			return r, ErrNotMember
		}
		if changes := t.news(r, theirs.Members); len(changes) > 0 {
			r = r.with(changes)
		}
		return r.withSecrets(theirs.Secrets), nil
	}
	held := t.roster.Load()
	if next, err := propose(held); next == held {
		return err // without waiting behind a slow store
	}
	return t.replaceRoster(propose)
}

// rosterFor returns our half of an exchange, which only a member may see.
func (t *Transport) rosterFor(id peer.ID) (*rosterMessage, error) {
	r := t.roster.Load()
	if !r.has(id) {
		return nil, ErrNotMember
	}
	return &rosterMessage{slices.Clone(r.members), r.secrets}, nil
}

// resume installs the first roster, with our record brought up to date.
func (t *Transport) resume(members []Member, secrets []DatedSecret, self Member) error {
	i := slices.IndexFunc(members, func(m Member) bool { return m.ID == t.id })
	if i < 0 {
		return fmt.Errorf("peer %s is not in its own roster: the key and the members do not belong together", t.id)
	}
	held := members[i]
	if self.Name != "" && !held.AnswersTo(self.Name) {
		return fmt.Errorf("this peer is named %q and cannot be renamed %q", held.Name, self.Name)
	}
	self = held.revised(self.Addrs, self.Labels)
	if err := cmp.Or(checkMembers(members), self.check()); err != nil {
		return err
	}
	all := []Member{self}
	for _, m := range members {
		all = append(all, m.clone())
	}
	return t.replaceRoster(func(r *roster) (*roster, error) { return r.with(all).withSecrets(secrets), nil })
}

// revised returns the record with new details, under a new version if they differ.
func (m Member) revised(addrs []ma.Multiaddr, labels map[string]string) Member {
	next := m
	next.Addrs, next.Labels = addrs, maps.Clone(labels)
	if !next.equal(m) {
		next.Version++
	}
	return next
}

// followAddrs keeps our record in step with the host's addresses, which change
// with the machine's interfaces.
func (t *Transport) followAddrs() {
	for range t.everyHeartbeat {
		addrs := t.advertisedAddrs()
		if len(addrs) == 0 || slices.EqualFunc(addrs, t.roster.Load().byID[t.id].Addrs, ma.Multiaddr.Equal) {
			continue
		}
		err := t.amend(func(r *roster) ([]Member, error) {
			self := r.byID[t.id]
			self = self.revised(addrs, self.Labels)
			return []Member{self}, self.check()
		})
		if err != nil {
			log.Debug("cannot advertise new addresses", "err", err)
		}
	}
}

// reconcile starts an exchange of rosters over conn, unless one is under way.
// A difference that remains shows again in later heartbeats.
func (t *Transport) reconcile(ctx context.Context, conn network.Conn) {
	if !t.reconciling.CompareAndSwap(false, true) {
		return
	}
	t.tasks.spawn(func() {
		defer t.reconciling.Store(false)
		if err := t.exchangeRosters(ctx, conn); err != nil {
			log.Debug("roster exchange failed", "peer", conn.RemotePeer(), "err", err)
		}
	})
}

func (t *Transport) exchangeRosters(ctx context.Context, conn network.Conn) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s, err := t.open(ctx, conn, rosterProtocol)
	if err != nil {
		return err
	}
	ours, err := t.rosterFor(conn.RemotePeer())
	if err != nil {
		return err
	}
	var theirs rosterMessage
	if err := roundTrip(t.paced(s), ours, maxRosterSize, &theirs); err != nil {
		return err
	}
	return t.merge(conn.RemotePeer(), &theirs)
}

// serveRoster merges the caller's roster and answers with what that lacked.
func (t *Transport) serveRoster(s network.Stream) error {
	stream := t.paced(s)
	var theirs rosterMessage
	if err := readMessage(stream, maxRosterSize, &theirs); err != nil {
		return err
	}
	if err := t.merge(s.Conn().RemotePeer(), &theirs); err != nil {
		return err
	}
	ours, err := t.rosterFor(s.Conn().RemotePeer())
	if err != nil {
		return err
	}
	known := new(roster).with(theirs.Members)
	ours.Members = slices.DeleteFunc(ours.Members, func(m Member) bool { return m.equal(known.byID[m.ID]) })
	return writeMessage(stream, ours)
}
