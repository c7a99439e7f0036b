package transport

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/internal/logs"
)

var log = logs.Named("transport")

// Transport is one peer's part in a cluster. Its methods are safe for
// concurrent use, and all but Close may be called from the [Handler].
type Transport struct {
	host        host.Host
	ownsHost    bool
	id          peer.ID
	incarnation uint64                 // random and never zero
	key         atomic.Pointer[Secret] // zero for a candidate at first, and fixed once admitted is closed
	redundancy  int                    // set before admitted is closed
	timing      Timing
	meshLimit   int
	handler     Handler
	protocols   []protocol.ID

	seeds     []ma.Multiaddr
	resolve   resolver
	candidate *candidate // nil unless this start began as one

	advertisesBound bool // neither the config nor a program's host says otherwise

	ctx      context.Context // ends at Close, or when we are expelled
	stop     context.CancelCauseFunc
	admitted chan struct{} // closed once the first roster is stored
	started  chan struct{} // closed once Start is certain to succeed
	caughtUp chan struct{} // closed once we have asked for what we missed while down
	stirred  chan struct{} // cuts short the pause of a peer that waits to be admitted
	tasks    tasks
	close    func() error

	amending    sync.Mutex // serialises changes to roster and links
	roster      atomic.Pointer[roster]
	links       atomic.Pointer[map[peer.ID]*link]
	pinning     sync.Mutex
	reconciling atomic.Bool
	leaving     atomic.Bool // set during Leave, and for good once it has succeeded

	ranker   *dialRanker
	tracker  *connTracker
	circuits circuits
	gossip   gossip
	serving  atomic.Int32 // requests
	stats    counters
}

// Start founds, joins or returns to a cluster; ctx bounds only the start. A first
// start waits for the peers that it needs. After a join, the reachable members of a
// cluster of up to 64 have stored the newcomer. A restart waits for nobody.
func Start(ctx context.Context, config Config) (*Transport, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	h, ranker := config.Host, newDialRanker()
	if h == nil {
		var err error
		if h, err = newHost(&config, ranker); err != nil {
			return nil, err
		}
	} else if slices.Contains(h.Mux().Protocols(), heartbeatProtocol) {
		return nil, errors.New("the host already carries an fpnode peer")
	}

	t := &Transport{
		host:        h,
		ownsHost:    config.Host == nil,
		id:          h.ID(),
		incarnation: rand.Uint64() | 1,
		seeds:       config.Seeds,
		resolve:     config.resolve,
		stirred:     make(chan struct{}, 1),
		timing:      config.Timing,
		meshLimit:   config.meshLimit,
		handler:     config.Handler,
		admitted:    make(chan struct{}),
		started:     make(chan struct{}),
		caughtUp:    make(chan struct{}),
		ranker:      ranker,
		tracker:     newConnTracker(h),
	}
	t.advertisesBound = t.ownsHost && len(config.Advertise) == 0
	t.ctx, t.stop = context.WithCancelCause(context.Background())
	t.close = sync.OnceValue(t.shutDown)
	t.key.Store(&config.Cluster.Key)
	t.roster.Store(new(roster))
	t.links.Store(&map[peer.ID]*link{})

	if err := t.start(ctx, &config); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	close(t.started)
	t.tasks.spawn(func() {
		<-t.ctx.Done()
		if reason := context.Cause(t.ctx); errors.Is(reason, ErrLeft) && !t.leaving.Load() {
			t.handler.Expelled(reason)
		}
	})
	return t, nil
}

func (t *Transport) start(ctx context.Context, config *Config) error {
	self := Member{ID: t.id, Name: config.Name, Addrs: t.advertisedAddrs(), Labels: config.Labels, Version: 1}
	if config.campaigning() {
		t.candidate = newCandidate(t, *config.Candidacy, self)
	}
	if err := t.startRelay(); err != nil {
		return fmt.Errorf("start the relay: %w", err)
	}
	if err := t.startGossip(); err != nil {
		return fmt.Errorf("start gossip: %w", err)
	}
	t.register(seedProtocol, t.serveSeed)
	t.handle(joinProtocol, t.serveJoin)
	t.handle(heartbeatProtocol, t.serveHeartbeat)
	t.handle(framesProtocol, t.serveLane(framesLane))
	t.handle(bulkProtocol, t.serveLane(bulkLane))
	t.handle(rosterProtocol, t.serveRoster)
	t.handle(requestProtocol, t.serveRequests)
	t.tasks.spawn(t.supervise)

	entry, err := t.firstRoster(ctx, config, self)
	if err != nil {
		return fmt.Errorf("join the cluster: %w", err)
	}
	t.redundancy = entry.Redundancy
	if err := t.resume(entry.Members, entry.Secrets, self); err != nil {
		return err
	}
	close(t.admitted)
	t.tasks.spawn(t.followAddrs)
	search := &reunion{t: t, foreign: map[peer.ID]bool{}}
	if config.Join != nil && config.restarting() {
		search.ticket = config.Join.Peers
	}
	if len(t.seeds)+len(search.ticket) > 0 {
		t.tasks.spawn(search.run)
	}

	if config.restarting() {
		t.tasks.spawn(t.catchUp)
	} else {
		close(t.caughtUp)
		t.awaitIntroductions(ctx, entry.Suspects)
	}
	if self := t.Self(); self.Wanted != "" && !config.restarting() {
		log.Warn("this peer has a derived name, because another member has the one that it asked for; forget that member if its folder is gone for good",
			"name", self.Name, "wanted", self.Wanted)
	}
	return errors.Join(ctx.Err(), context.Cause(t.ctx))
}

// firstRoster returns the cluster as it was stored, or as this peer joins or founds it.
func (t *Transport) firstRoster(ctx context.Context, config *Config, self Member) (*admission, error) {
	given := &admission{Redundancy: config.Cluster.Redundancy, Members: config.Members, Secrets: config.Cluster.Secrets}
	if config.restarting() {
		return given, nil
	}
	if err := self.check(); err != nil {
		return nil, err
	}
	switch {
	case config.joining():
		return t.enter(ctx, config.Waiting, func() (*admission, error) { return t.join(ctx, config.Join, application{Member: self}) })
	case config.campaigning():
		return t.enter(ctx, config.Waiting, func() (*admission, error) { return t.candidate.attempt(ctx) })
	}
	self.Joined = time.Now().UnixMicro()
	given.Members = []Member{self}
	return given, nil
}

func (t *Transport) clusterKey() Secret { return *t.key.Load() }

// Close drops what is queued (see Flush), ends all links, and waits for calls to the
// handler. To the other members, this peer is then suspect.
func (t *Transport) Close() error { return t.close() }

func (t *Transport) shutDown() (err error) {
	t.stop(ErrClosed)
	if t.ownsHost {
		err = t.host.Close()
	} else {
		for _, id := range t.protocols {
			t.host.RemoveStreamHandler(id)
		}
	}
	t.tasks.closeAndWait()
	// Last, because a circuit that arrives waits for its listener to take it.
	return errors.Join(err, t.circuits.close())
}

// Send queues a frame for another member, dialling it if need be, and never
// blocks. It drops the frame if the queue is full, or if the peer is suspect,
// is not a member, or is this one.
func (t *Transport) Send(to peer.ID, frames ...Frame) {
	dropped := len(frames)
	if l := t.link(to); l != nil {
		dropped = l.send(frames)
	}
	if dropped > 0 {
		t.stats.framesDropped.Add(uint64(dropped))
	}
}

// Alive reports whether id is a member that has not left and is not suspect.
func (t *Transport) Alive(id peer.ID) bool {
	if l := t.link(id); l != nil {
		return l.alive()
	}
	return id == t.id
}

// Self returns this peer's record.
func (t *Transport) Self() Member { return t.roster.Load().byID[t.id].clone() }

// Members returns the roster that Handler.Members last stored.
func (t *Transport) Members() []Member { return t.roster.Load().list() }

// Cluster returns the cluster that Handler.Members last stored.
func (t *Transport) Cluster() Cluster { return t.clusterOf(t.roster.Load()) }

func (t *Transport) clusterOf(r *roster) Cluster {
	return Cluster{Key: t.clusterKey(), Secrets: slices.Clone(r.secrets), Redundancy: t.redundancy}
}

// Stats counts frames since Start, and those that wait now.
type Stats struct {
	// FramesSent and BytesSent count what was written, not what arrived.
	FramesSent, BytesSent uint64
	// FramesDropped counts frames given to Send that were not written.
	FramesDropped uint64
	// QueuedBytes estimates the size of the frames that wait for all links.
	QueuedBytes int
}

type counters struct{ framesSent, bytesSent, framesDropped atomic.Uint64 }

// Stats returns the counts so far.
func (t *Transport) Stats() Stats {
	queued := 0
	for _, l := range *t.links.Load() {
		queued += l.queuedBytes()
	}
	return Stats{
		QueuedBytes:   queued,
		FramesSent:    t.stats.framesSent.Load(),
		BytesSent:     t.stats.bytesSent.Load(),
		FramesDropped: t.stats.framesDropped.Load(),
	}
}
