// Package admin carries out operators' requests that need more than one peer: lists,
// checks, dead letters, forget and recover, backups, and the passing on of modules.
//
// It owns only the snapshots of the backups under way. Its inputs are the local peer's store
// and site, and the answers of the other peers to its calls. It changes a store only through
// that peer's site, and leaves what may be given up to package decide.
//
// A call is defined once, with query or command, beside the function that serves it. A
// peer that does not answer is named in the result, and never taken to hold nothing.
package admin

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/transport"
)

var log = logs.Named("node")

// Local is the peer on which a Service runs. A call from another may come while it is
// starting. Until Inspect has returned, only Identity and Submit may then be used.
type Local interface {
	Identity() Identity
	Members() *membership.Table
	Alive(peer.ID) bool
	// Request reaches Service.Serve on any member, also on this one.
	Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error)
	// Submit starts a request to the site, and returns the wait for its result.
	Submit(context.Context, site.Request) func() (*engine.Result, error)
	// Inspect reads the site between two steps.
	Inspect(read func(*site.Site)) error
	// Stopped is nil while the peer runs.
	Stopped() error
	// Leaving reports whether the peer is handing over its work for good.
	Leaving() bool
}

// Identity is who a peer is, and how it is set up.
type Identity struct {
	ID         peer.ID
	Redundancy int
	// Informs is set unless it has inform off.
	Informs bool
}

// Service makes and serves the calls of one peer. It is safe for concurrent use.
type Service struct {
	Local
	Store   engine.Store
	Library *wasm.Library
	Modules *wasm.Registry
	// Snapshots is the peer's part in backups.
	Snapshots *Snapshots
	// Captures has what other peers are reading of the agents here.
	Captures *Captures
	// CheckPage, if set, is how many records a check asks of each peer at a time.
	CheckPage int
}

func inspect[T any](s *Service, read func(*site.Site) T) (none T, _ error) {
	var value T
	if err := s.Inspect(func(local *site.Site) { value = read(local) }); err != nil {
		return none, err
	}
	return value, nil
}

func (s *Service) stats() (site.Stats, error) { return inspect(s, (*site.Site).Stats) }

// submitAll starts the requests together, and returns how each has ended.
func (s *Service) submitAll(ctx context.Context, requests []site.Request) []error {
	results := make([]func() (*engine.Result, error), len(requests))
	for i, request := range requests {
		results[i] = s.Submit(ctx, request)
	}
	errs := make([]error, len(requests))
	for i, result := range results {
		_, errs[i] = result()
	}
	return errs
}

func (s *Service) others() []transport.Member { return s.Members().Current(s.Identity().ID) }
