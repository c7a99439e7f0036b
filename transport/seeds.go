package transport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/errgroup"
)

// nobody is the ID under which a seed is first dialled.
const nobody peer.ID = "nobody"

// CheckSeeds reports whether each of addrs can be a seed.
func CheckSeeds(addrs []ma.Multiaddr) error {
	if len(addrs) > maxSeeds {
		return fmt.Errorf("%d seeds are more than the limit of %d", len(addrs), maxSeeds)
	}
	for _, addr := range addrs {
		if err := checkDialable(addr); err != nil {
			return fmt.Errorf("%.300q cannot be a seed: %w", addr, err)
		}
	}
	return nil
}

// resolveSeeds returns the addresses that the seeds stand for now, and the names that stand for none.
func (t *Transport) resolveSeeds(ctx context.Context) (addrs, unresolved []ma.Multiaddr) {
	ctx, cancel := context.WithTimeout(ctx, t.timing.Dial)
	defer cancel()
	found := make([][]ma.Multiaddr, len(t.seeds))
	var lookups sync.WaitGroup
	for i, seed := range t.seeds {
		lookups.Go(func() {
			var err error
			if found[i], err = t.resolve(ctx, seed); err != nil {
				log.Debug("cannot resolve a seed", "seed", seed, "err", err)
			}
		})
	}
	lookups.Wait()
	for i, seed := range t.seeds {
		if len(found[i]) == 0 {
			unresolved = append(unresolved, seed)
		}
	}
	addrs = ma.Unique(slices.Concat(found...))
	return addrs[:min(len(addrs), maxSeedAddrs)], unresolved
}

// identify finds out who listens at an address, which may be this peer. libp2p dials only
// known peers, but a handshake with the wrong one names the right one.
func (t *Transport) identify(ctx context.Context, addr ma.Multiaddr) (peer.ID, error) {
	if own, _ := t.host.Network().InterfaceListenAddresses(); ma.Contains(own, addr) {
		return t.id, nil
	}
	var dialer transport.Transport
	if swarm, ok := t.host.Network().(interface {
		TransportForDialing(ma.Multiaddr) transport.Transport
	}); ok {
		dialer = swarm.TransportForDialing(addr)
	}
	if dialer == nil {
		return "", errors.New("the host has no transport for it")
	}
	ctx, cancel := context.WithTimeout(ctx, t.timing.Dial)
	defer cancel()
	conn, err := dialer.Dial(ctx, addr, nobody)
	if mismatch, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok {
		return mismatch.Actual, nil
	}
	if err == nil {
		err = errors.Join(errors.New("the host does not check identities"), conn.Close())
	}
	return "", err
}

// visitAll calls visit for a bounded number of items at once, and waits for all.
func visitAll[T any](items []T, visit func(T)) {
	var calls errgroup.Group
	calls.SetLimit(maxSeedDials)
	for _, item := range items {
		calls.Go(func() error {
			visit(item)
			return nil
		})
	}
	_ = calls.Wait()
}
