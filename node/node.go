package node

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/semaphore"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/internal/runner"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/transport"
)

var log = logs.Named("node")

// Node is a running peer.
type Node struct {
	store     *store.Store
	transport *transport.Transport
	roster    atomic.Pointer[membership.Table]
	library   *wasm.Library
	modules   *wasm.Registry
	place     *placeDriver
	admin     *admin.Service
	captures  *admin.Captures
	imports   imports
	voting    voting

	// remembering guards profile and driven, and keeps the writes of profile in order.
	remembering sync.Mutex
	profile     profile
	// driven is set once the site has its first roster, and must hear of later ones.
	driven bool

	queue   *queue
	workers *runner.Pool
	// commits has room for the site's one commit, so the loop never waits on it.
	commits chan []engine.Write
	// drivers is the goroutines that end with stopping.
	drivers sync.WaitGroup
	drain   drain
	disk    diskWatch
	parted  partedPeers

	// stopping ends with the first reason to stop, which is its cause.
	stopping context.Context
	stop     context.CancelCauseFunc
	// closing ends with stopping, or before it at Close.
	closing    context.Context
	beginClose context.CancelFunc
	done       chan struct{}
	closeErr   error
}

// Start founds a cluster, joins one, or restarts the peer in Config.Dir. The
// context bounds only the start, which waits for as long as the peers that it needs do
// not answer. After a failure, the folder is still fit for a corrected one, but a folder
// that set out to join a cluster never founds one alone.
func Start(ctx context.Context, config Config) (*Node, error) {
	return launch(ctx, config, config.openStore)
}

func launch(ctx context.Context, config Config, openStore func(dir string) (*store.Store, error)) (*Node, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	kinds, err := config.allKinds()
	if err != nil {
		return nil, err
	}
	ticket, err := config.ticket()
	if err != nil {
		return nil, err
	}

	n := &Node{queue: newQueue(), commits: make(chan []engine.Write, 1), done: make(chan struct{})}
	if n.store, err = openStore(config.Dir); err != nil {
		return nil, err
	}
	n.stopping, n.stop = context.WithCancelCause(context.Background())
	n.closing, n.beginClose = context.WithCancel(n.stopping)
	n.captures = admin.NewCaptures(n.store, func(v *host.Volatile) { n.queue.post(event{input: site.Copied{State: v}}) })
	n.drain = drain{turn: semaphore.NewWeighted(1), progress: DrainProgress{State: Serving}}
	if err = n.connect(ctx, &config, ticket); err == nil {
		err = n.voting.open(n, config.Host, kinds)
	}
	if err == nil {
		err = n.imports.open(config.Dir, kinds)
	}
	if err == nil {
		err = n.drive(kinds, maps.Clone(config.Recovery), config.bounds)
	}
	if err != nil {
		n.stop(err)
		n.queue.close(n.refusal())
		n.closeModules(time.Now().Add(closeGrace))
		return nil, errors.Join(err, n.voting.close(), n.release())
	}
	go n.supervise()
	return n, nil
}

// connect brings up the transport, and stores what a restart will need.
func (n *Node) connect(ctx context.Context, config *Config, ticket *transport.Ticket) (err error) {
	if n.profile, err = loadProfile(n.store); err != nil {
		return err
	}
	if err := n.profile.adopt(config, ticket); err != nil {
		return err
	}
	candidacy, err := n.candidacy(config)
	if err != nil {
		return err
	}
	if !n.profile.isMember() {
		// No member may hear of an identity that a crash could lose.
		if err := n.profile.save(n.store); err != nil {
			return err
		}
	}
	links, err := n.profile.transportConfig(config, ticket)
	if err != nil {
		return err
	}
	if err := n.openPlace(config.Resources); err != nil {
		return err
	}
	if err := n.openModules(config.Dir, membership.SiteOf(n.profile.ID)); err != nil {
		return err
	}
	n.admin = &admin.Service{Local: local{n}, Store: n.store, Library: n.library, Captures: n.captures, Modules: n.modules, Snapshots: &admin.Snapshots{Store: n.store, Roster: storedRoster, Stalled: &n.disk.stalled}}
	links.Handler, links.Candidacy = handler{n}, candidacy
	if n.transport, err = startTransport(ctx, links, n.profile.Listen); err != nil {
		return startFailure(err)
	}

	n.remembering.Lock()
	defer n.remembering.Unlock()
	if config.Host == nil {
		n.profile.Bound = formatAddrs(n.transport.ListenAddrs())
	}
	if err := n.profile.save(n.store); err != nil {
		return err
	}
	// A newcomer learns the redundancy only by joining.
	return n.profile.checkRedundancy(config)
}

// startTransport gives up a remembered port that no longer binds for a fresh one,
// unless the user named it. Members learn the new address when this peer dials them.
func startTransport(ctx context.Context, config transport.Config, asked []string) (*transport.Transport, error) {
	named, err := parseAddrs(asked)
	if err != nil {
		return nil, err
	}
	var lost []multiaddr.Multiaddr
	for {
		t, err := transport.Start(ctx, config)
		if err == nil && len(lost) > 0 {
			log.Warn("a port of the last run is taken, so the peer listens on another", "taken", formatAddrs(lost), "listen", formatAddrs(t.ListenAddrs()))
		}
		failure, unbound := errors.AsType[*transport.ListenError](err)
		if !unbound || !freePort(config.Listen, failure.Addr, named) {
			return t, err
		}
		lost = append(lost, failure.Addr)
	}
}

// drive opens the site and starts the goroutines that serve it.
func (n *Node) drive(kinds, recovery agentrt.Kinds, bounds limit.Bounds) error {
	n.remembering.Lock()
	config := site.Config{
		Self:       membership.SiteOf(n.profile.ID),
		Founder:    n.profile.Founder,
		Redundancy: n.profile.Redundancy,
		Members:    n.roster.Load().Roster(),
		Route:      n.profile.Route,
		Inform:     registry.InformMode(n.profile.Inform),
		Kinds:      kinds,
		Recovery:   recovery,
		Modules:    n.modules,
		Place:      n.place,
		Captures:   n.captures,
		Log:        logStep,
		Warn:       log.Warn,
		Timing:     n.profile.Timing.forSite(),
		Bounds:     bounds,
		RetryFor:   n.profile.RetryFor,
		Store:      n.store,
	}
	stepTimeout := n.profile.StepTimeout
	n.driven = true
	n.remembering.Unlock()

	_, _ = rand.Read(config.Seed[:]) // It never fails.
	s, err := site.Open(config, readClock())
	if err != nil {
		return err
	}
	n.workers = runner.New(n.stopping, stepTimeout)
	n.queue.loop = &loop{node: n, site: s, runs: runs{stepTimeout: stepTimeout}, bundler: bundler{index: map[addmemory.Site]int{}}}
	heapFloor()
	n.drivers.Go(n.queue.loop.run)
	n.drivers.Go(n.commit)
	n.drivers.Go(n.monitor)
	n.drivers.Go(n.collector)
	n.watchDisk(config.Timing.DiskStall)
	n.drivers.Go(n.place.reportUndecided)
	return nil
}
