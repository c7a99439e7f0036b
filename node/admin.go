package node

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
)

// local is the node as package admin sees it.
type local struct{ node *Node }

// Identity reads the profile, because a request can come before Start has returned.
func (l local) Identity() admin.Identity {
	n := l.node
	n.remembering.Lock()
	defer n.remembering.Unlock()
	return admin.Identity{ID: n.profile.ID, Redundancy: n.profile.Redundancy, Informs: n.profile.Inform != InformOff}
}

func (l local) Members() *membership.Table { return l.node.roster.Load() }
func (l local) Alive(id peer.ID) bool      { return l.node.alive(id) }
func (l local) Leaving() bool              { return l.node.DrainProgress().State == Leaving }

func (l local) Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error) {
	return l.node.transport.Request(ctx, to, request)
}

func (l local) Submit(ctx context.Context, request site.Request) func() (*engine.Result, error) {
	return l.node.submit(ctx, request).outcome
}

func (l local) Inspect(read func(*site.Site)) error {
	_, err := inspect(l.node, func(s *site.Site) bool {
		read(s)
		return true
	})
	return err
}

func (l local) Stopped() error {
	if l.node.Err() == nil {
		return nil
	}
	return l.node.refusal()
}
