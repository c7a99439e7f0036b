package transport

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
)

// rosterMessage is one side's half of an exchange.
type rosterMessage struct {
	Members []Member `json:"members"`
}

func (m *rosterMessage) check() error { return checkMembers(m.Members) }

// amend is the only way the roster changes. It stores the changes that propose
// makes to the current roster, and only then lets anything depend on them.
func (t *Transport) amend(propose func(*roster) ([]Member, error)) error {
	t.amending.Lock()
	defer t.amending.Unlock()
	if t.ctx.Err() != nil {
		return context.Cause(t.ctx)
	}
	old := t.roster.Load()
	changes, err := propose(old)
	if err != nil || len(changes) == 0 {
		return err
	}
	next := old.with(changes)

	// The handler may Send to a newcomer as soon as it hears of it.
	t.addLinks(next)
	if err := t.handler.Members(t.Cluster(), next.list()); err != nil {
		log.Error("cannot store the roster", "err", err)
		return fmt.Errorf("store the roster: %w", err)
	}
	t.roster.Store(next)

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
	if t.leaving.Load() {
		// The first member's echo must not stop us before the others are told.
		records = slices.DeleteFunc(slices.Clone(records), func(m Member) bool { return m.ID == t.id })
	}
	if len(t.roster.Load().news(t.id, records)) == 0 {
		return nil // without waiting behind a slow store
	}
	return t.amend(func(r *roster) ([]Member, error) { return r.news(t.id, records), nil })
}

// resume installs the first roster, with our record brought up to date.
func (t *Transport) resume(members []Member, self Member) error {
	i := slices.IndexFunc(members, func(m Member) bool { return m.ID == t.id })
	if i < 0 {
		return fmt.Errorf("peer %s is not in its own roster: the key and the members do not belong together", t.id)
	}
	held := members[i]
	if self.Name != "" && self.Name != held.Name {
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
	return t.amend(func(*roster) ([]Member, error) { return all, nil })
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
	var theirs rosterMessage
	if err := converse(t.paced(s), &rosterMessage{t.roster.Load().members}, maxRosterSize, &theirs); err != nil {
		return err
	}
	return t.learn(theirs.Members...)
}

// serveRoster merges the caller's roster and answers with what that lacked.
func (t *Transport) serveRoster(s network.Stream) error {
	stream := t.paced(s)
	var theirs rosterMessage
	if err := readMessage(stream, maxRosterSize, &theirs); err != nil {
		return err
	}
	if err := t.learn(theirs.Members...); err != nil {
		return err
	}
	known := new(roster).with(theirs.Members)
	missing := slices.DeleteFunc(t.Members(), func(m Member) bool { return m.equal(known.byID[m.ID]) })
	return writeMessage(stream, &rosterMessage{missing})
}
