package daemon

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/cli"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/node"
)

// With the 5 seconds of node.Close, these fit in the 30 that supervisors commonly allow.
const (
	defaultHandover = 15 * time.Second
	// serviceGrace is how long a program's services may take to return.
	serviceGrace = 5 * time.Second
)

func (p *program) run(ctx context.Context, config node.Config, address string, options []httpapi.ListenOption) error {
	for _, setup := range p.setups {
		if err := setup(&config); err != nil {
			return err
		}
	}
	// A second peer in one folder would find its port busy, which is not the cause.
	if err := store.CheckFree(config.Dir); err != nil {
		return err
	}
	server, err := httpapi.Listen(config.Dir, address, options...)
	if err != nil {
		return cli.BlameFlags(err)
	}
	peer, err := node.Start(ctx, config)
	if err != nil && ctx.Err() != nil {
		// A peer that is told to stop while it waits for its cluster has not failed.
		return server.Close()
	} else if err != nil {
		return errors.Join(cli.BlameFlags(err), server.Close())
	}
	if err := server.Serve(peer); err != nil {
		return errors.Join(err, server.Close(), peer.Close())
	}
	cli.Notef("peer %s is up in %s, with its API at %s", peer.Info().Name, cli.Printable(config.Dir), server.Endpoint().URL)
	returned, stopServices := p.startServices(peer)
	select {
	case <-ctx.Done():
	case <-returned:
	case <-peer.Done():
	case <-server.Done():
	}
	p.handOver(peer, server)
	// The server closes last, so that the steps under way can still be answered.
	return errors.Join(stopServices(), server.Withdraw(), peer.Close(), server.Close())
}

// handOver has the agents and the callers go to other peers.
func (p *program) handOver(peer *node.Node, server *httpapi.Server) {
	if p.handover == 0 || peer.Err() != nil {
		return
	}
	cli.Notef("peer %s is handing over before it stops", peer.Info().Name)
	ctx, cancel := context.WithTimeout(context.Background(), p.handover)
	defer cancel()
	var moving sync.WaitGroup
	moving.Go(func() { peer.HandOver(ctx) })
	server.Linger(ctx)
	moving.Wait()
	// The last callers may have woken more agents.
	peer.HandOver(ctx)
}

// startServices closes returned once any service has. They outlast a signal, until stop.
func (p *program) startServices(peer *node.Node) (returned <-chan struct{}, stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	first, signal := context.WithCancel(context.Background())
	var services errgroup.Group
	for _, serve := range p.services {
		services.Go(func() error {
			defer signal()
			if err := serve(ctx, peer); ctx.Err() == nil || !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		})
	}
	return first.Done(), func() error {
		defer signal()
		cancel()
		ended := make(chan error, 1)
		go func() { ended <- services.Wait() }()
		select {
		case err := <-ended:
			return err
		case <-time.After(serviceGrace):
			return fmt.Errorf("a service did not return within %v of the end of its context", serviceGrace)
		}
	}
}
