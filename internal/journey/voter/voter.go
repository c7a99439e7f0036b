// Package voter drives voted journeys at one peer: it runs package vote against the
// store, the place, the network and the clock.
//
// A peer has two roles. As an elector or juror it serves requests, and needs no more
// than the other peers of the charter (journey.go, work.go). As a client it launches,
// reads and stops journeys (launch.go, read.go). A journey's name belongs to a keeper,
// an ordinary agent that holds the charter and later the proof of the end (keeper.go).
// The journey does not depend on it, and a reader verifies all that it says.
package voter

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/journey/vote"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/runner"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

var log = logs.Named("voter")

// Cluster is the other peers, and this one too.
type Cluster interface {
	// Request reaches a member's Voter.Serve, and vouches for the sender.
	Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error)
	// Members includes those that have left.
	Members() []transport.Member
}

// Keepers is the cluster's agents of the kind Keeper.
type Keepers interface {
	// Spawn fails with fault.NameTaken if any agent has the name. It also starts the
	// home, if there is one and it does not exist.
	Spawn(ctx context.Context, name, home string) error
	// Call fails with fault.NotFound if the agent is of another kind.
	Call(ctx context.Context, name string, body []byte) ([]byte, error)
	Stop(ctx context.Context, name string) error
}

// Config describes a peer. Only Log is optional.
type Config struct {
	Key     crypto.PrivKey
	Disk    place.Disk
	Place   *place.Place
	Cluster Cluster
	Keepers Keepers
	Kinds   agentrt.Kinds
	// StepTimeout bounds one run of a handler.
	StepTimeout time.Duration
	Log         func(agent, text string)

	// Tests move the clock and lower the quota.
	wall  func() time.Time
	quota usage
}

// Voter is safe for concurrent use.
type Voter struct {
	cfg  Config
	self peer.ID

	verified signatures

	// ctx ends at Close, which waits for tasks.
	ctx     context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup
	workers *runner.Pool
	// running bounds the steps under way, and depositing the ends that are being taken
	// to their keepers.
	running, depositing *semaphore.Weighted
	// expiring keeps the writes of horizon in order.
	expiring sync.Mutex

	// mu guards the rest. It is taken after a journey's lock.
	mu       sync.Mutex
	journeys map[vote.Digest]*journey
	usage    map[peer.ID]usage
	lines    map[peer.ID]*line
	// horizon is the latest expiry among the deleted journeys. No charter that ends
	// by then is joined, so a clock that is set back cannot repeat one.
	horizon time.Time
}

// signatures is the latest that this peer has made or checked.
type signatures struct {
	latest *lru.Cache[vote.Digest, struct{}]
}

func (s signatures) Has(d vote.Digest) bool { return s.latest.Contains(d) }
func (s signatures) Add(d vote.Digest)      { s.latest.Add(d, struct{}{}) }

// usage is what this peer keeps of the journeys of one source.
type usage struct{ journeys, bytes int }

var errClosed = fault.New(fault.Unavailable, "the peer is closed")

// Open resumes the journeys in the store.
func Open(cfg Config) (*Voter, error) {
	self, err := peer.IDFromPrivateKey(cfg.Key)
	if err != nil {
		return nil, err
	}
	if cfg.quota == (usage{}) {
		cfg.quota = usage{limit.VotedJourneys, limit.VotedBytes}
	}
	if cfg.wall == nil {
		cfg.wall = time.Now
	}
	verified, err := lru.New[vote.Digest, struct{}](rememberedSignatures)
	if err != nil {
		return nil, err
	}
	v := &Voter{
		cfg: cfg, self: self, verified: signatures{verified},
		running: semaphore.NewWeighted(maxRuns), depositing: semaphore.NewWeighted(maxDeposits),
		journeys: map[vote.Digest]*journey{}, usage: map[peer.ID]usage{}, lines: map[peer.ID]*line{},
	}
	if err := v.loadIndex(); err != nil {
		return nil, fmt.Errorf("reading the voted journeys from the store: %w", err)
	}
	v.ctx, v.cancel = context.WithCancel(context.Background())
	v.workers = runner.New(v.ctx, cfg.StepTimeout)
	for _, j := range v.all() {
		j.resume()
	}
	return v, nil
}

// Close is as safe as a crash: a step that was running is run again after Open.
func (v *Voter) Close() error {
	v.mu.Lock()
	v.cancel()
	v.mu.Unlock()
	closed := wait.Until(time.Now().Add(closeGrace), func() {
		v.tasks.Wait()
		for _, j := range v.all() {
			j.close()
		}
	})
	if !closed {
		return fmt.Errorf("a voted step was still using its place or the disk %v after the close", closeGrace)
	}
	return nil
}

func (v *Voter) all() []*journey {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Collect(maps.Values(v.journeys))
}

// start runs a task, unless the Voter is closed.
func (v *Voter) start(task func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.ctx.Err() == nil {
		v.tasks.Go(task)
	}
}

// bind returns a context that also ends at Close.
func (v *Voter) bind(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	unbind := context.AfterFunc(v.ctx, cancel)
	return ctx, func() {
		unbind()
		cancel()
	}
}

// members is how a charter's keys are checked.
func (v *Voter) members() vote.Members {
	all := v.cfg.Cluster.Members()
	return func(name string, id peer.ID) bool {
		return slices.ContainsFunc(all, func(m transport.Member) bool { return m.ID == id && m.Name == name })
	}
}
