// Package place is what a peer offers to the agents that visit it: a small store of
// keys, and the program's own resources.
//
// A step's changes are a transaction, which the place holds until it is settled. The
// place never decides one: the agent does, by committing the step or not. Each is on
// disk before any resource hears of it, so none is forgotten in a crash. A journey's
// step takes effect here once, however often it is run and committed.
package place

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

// Disk is the peer's store.
type Disk interface {
	engine.Store
	// Commit returns once the writes are synced.
	Commit(writes []engine.Write) error
}

// Config describes a place.
type Config struct {
	Disk      Disk
	Resources map[string]agentrt.Resource
	// Patience is how long to wait for a key that another transaction holds.
	Patience time.Duration
}

// Place is safe for concurrent use.
type Place struct {
	cfg Config

	// mu guards the maps, and each transaction's doubted.
	mu   sync.Mutex
	open map[string]*transaction
	// holders has the transaction that holds each key, and steps the one that is the
	// first run of each journey's step.
	holders, steps map[string]*transaction

	history history
	commits committer
}

type transaction struct {
	// turn is held across a Prepare or a Settle, and guards all but doubted.
	turn sync.Mutex
	record
	// stored is set once the disk has a record, and dirty while that is out of date.
	stored, dirty bool
	// exchanged is the size of Exchanges. first is what a repeat has yet to replay.
	exchanged int
	first     []exchange
	// settled is closed at its end.
	settled chan struct{}
	doubted bool
}

// record is a transaction as it is stored.
type record struct {
	Tx        host.Tx  `json:"tx"`
	Resources []string `json:"resources,omitempty"`
	// Changes has each key that it holds. The value is nil if it has only read it.
	Changes map[string][]byte `json:"changes,omitempty"`
	// A journey's step has Exchanges if this is its first run, and else Repeat.
	Exchanges []exchange `json:"exchanges,omitempty"`
	Repeat    bool       `json:"repeat,omitempty"`
}

// Open takes up the transactions that were undecided.
func Open(cfg Config) (*Place, error) {
	p := &Place{
		cfg: cfg, history: history{disk: cfg.Disk}, commits: committer{disk: cfg.Disk},
		open: map[string]*transaction{}, holders: map[string]*transaction{}, steps: map[string]*transaction{},
	}
	var damage error
	err := cfg.Disk.Scan([]byte(wire.TransactionPrefix), nil, func(_, value []byte) bool {
		t := &transaction{settled: make(chan struct{}), stored: true, doubted: true}
		if damage = json.Unmarshal(value, &t.record); damage != nil {
			return false
		}
		p.open[t.Tx.ID] = t
		for key := range t.Changes {
			p.holders[key] = t
		}
		if t.Tx.Journey && !t.Repeat {
			p.steps[t.Tx.Step] = t
		}
		return true
	})
	if err == nil && damage == nil {
		damage = errors.Join(p.commits.load(), p.history.load())
	}
	if damage != nil {
		err = fmt.Errorf("reading the place from the store: %w", damage)
	}
	return p, err
}

// Prepare runs one request of a transaction.
func (p *Place) Prepare(ctx context.Context, tx host.Tx, name string, request []byte) ([]byte, error) {
	if p.cfg.Resources[name] == nil && name != agentrt.Store {
		names := append(slices.Sorted(maps.Keys(p.cfg.Resources)), agentrt.Store)
		return nil, fault.New(fault.NotFound, "this peer has no resource %.64q; it has %s", name, strings.Join(names, ", "))
	}
	t, err := p.begin(tx)
	if err != nil {
		return nil, err
	}
	t.turn.Lock()
	defer t.turn.Unlock()
	if t.over() {
		return nil, fault.New(fault.Conflict, "this run of the step has been given up")
	}
	run := p.run
	if tx.Journey {
		run = p.runOnce
	}
	reply, err := run(ctx, t, name, request)
	if t.dirty {
		if err := p.save(t); err != nil {
			return nil, err
		}
	}
	return reply, err
}

// run hands a request to its resource.
func (p *Place) run(ctx context.Context, t *transaction, name string, request []byte) ([]byte, error) {
	if name == agentrt.Store {
		return p.command(ctx, t, request)
	}
	if !slices.Contains(t.Resources, name) {
		t.Resources = append(t.Resources, name)
		if err := p.save(t); err != nil {
			return nil, err
		}
	}
	return p.cfg.Resources[name].Prepare(ctx, t.Tx.Transaction, request)
}

func (p *Place) begin(tx host.Tx) (*transaction, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open[tx.ID] == nil {
		if len(p.open) >= limit.Transactions {
			return nil, fault.New(fault.Overloaded, "this peer's place holds %d undecided steps", len(p.open))
		}
		p.open[tx.ID] = &transaction{record: record{Tx: tx}, settled: make(chan struct{})}
	}
	return p.open[tx.ID], nil
}

func (t *transaction) over() bool {
	select {
	case <-t.settled:
		return true
	default:
		return false
	}
}

func (t *transaction) key() []byte { return []byte(wire.TransactionPrefix + t.Tx.ID) }

func (p *Place) save(t *transaction) error {
	value, err := json.Marshal(&t.record)
	if err != nil {
		return err
	}
	t.stored, t.dirty = true, false
	return p.commits.commit([]engine.Write{{Key: t.key(), Value: value}}, usage{})
}

// Settle commits or undoes a transaction. One that it does not know has been settled
// already. After an error it must be called again.
func (p *Place) Settle(ctx context.Context, id string, commit bool) error {
	p.mu.Lock()
	t := p.open[id]
	p.mu.Unlock()
	if t == nil {
		return nil
	}
	t.turn.Lock()
	defer t.turn.Unlock()
	if t.over() {
		return nil
	}
	commit = commit && !t.Repeat
	for _, name := range t.Resources {
		if err := settle(ctx, p.cfg.Resources[name], t.Tx.Transaction, commit); err != nil {
			return fmt.Errorf("resource %q: %w", name, err)
		}
	}
	if err := p.apply(t, commit); err != nil {
		return err
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	for key := range t.Changes {
		delete(p.holders, key)
	}
	if p.steps[t.Tx.Step] == t {
		delete(p.steps, t.Tx.Step)
	}
	delete(p.open, id)
	close(t.settled)
	return nil
}

func settle(ctx context.Context, resource agentrt.Resource, tx agentrt.Transaction, commit bool) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	switch {
	case resource == nil:
		return fault.New(fault.NotFound, "this peer no longer has it; restart the peer with it")
	case commit:
		return resource.Commit(ctx, tx)
	default:
		return resource.Abort(ctx, tx)
	}
}

// Doubts lists, by ID, the transactions that were open at the last call too, or at
// the start. Their agents should be asked about them. It leaves out the voted.
func (p *Place) Doubts() (doubts []host.Tx) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(p.open)) {
		t := p.open[id]
		if t.doubted && !strings.HasPrefix(id, votedPrefix) {
			doubts = append(doubts, t.Tx)
		}
		t.doubted = true
	}
	return doubts
}

// Undecided counts the open transactions.
func (p *Place) Undecided() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.open)
}
