package system

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// Way is a way for the client to get messages to the agents.
type Way = party.Op[load.Plan, load.Result]

// The ways, beside plain calls. Relayed needs agents of the kind Relay.
var (
	Keyed        = party.Define((*peer).driveKeyed)
	Asynchronous = party.Define((*peer).driveAsynchronous)
	Relayed      = party.Define((*peer).driveRelayed)
)

// By is Setup, for a client that sends in another way.
func (l Layout) By(way Way) Setup {
	return func(g *party.Group) (Rig, error) {
		cluster, err := l.Start(g)
		if err != nil {
			return nil, err
		}
		return driven{cluster, cluster.Client, way}, nil
	}
}

// keyed is a link that gives each message a new key, of a UUID's length and disorder.
type keyed struct{ *peer }

func (k keyed) Send(slot int, message load.Message, _ bool) error {
	k.window[slot] = k.node.Go(context.Background(), k.agents[message.To], message.Body, node.WithKey(newKey()))
	return nil
}

func newKey() string {
	var key [18]byte
	binary.BigEndian.PutUint64(key[:], rand.Uint64())
	binary.BigEndian.PutUint64(key[8:], rand.Uint64())
	return hex.EncodeToString(key[:])
}

func (p *peer) driveKeyed(plan load.Plan) (load.Result, error) {
	p.window = make([]*node.Pending, plan.InFlight)
	return load.Drive(keyed{p}, plan, p.to, load.Each)
}

// driveAsynchronous ends when the outbox is empty, and so every message is handled.
func (p *peer) driveAsynchronous(plan load.Plan) (load.Result, error) {
	result, err := load.Callers(plan, p.to, func(message load.Message) error {
		return p.node.Send(context.Background(), p.agents[message.To], message.Body)
	})
	if err != nil {
		return result, err
	}
	accepted := time.Now()
	err = eventually(func() error {
		stats, err := p.node.Stats()
		if err == nil && stats.Outbox > 0 {
			return fmt.Errorf("%d messages are still in the outbox", stats.Outbox)
		}
		return err
	})
	result.Elapsed += time.Since(accepted)
	return result, err
}

// A baton is a message that goes from agent to agent. It begins with these fields,
// of 8 bytes each.
const (
	batonEnd    = 8 * iota // when to stop, in nanoseconds since 1970
	batonAt                // the index of its receiver
	batonAgents            // how many agents the ring has
	batonSteps             // how many have handled it
)

func relay(step *agentrt.Step, body []byte, _ uint64) {
	step.Put("last", body)
	order, baton := binary.BigEndian, slices.Clone(body)
	steps, now := order.Uint64(baton[batonSteps:])+1, step.Now().UnixNano()
	if now >= int64(order.Uint64(baton[batonEnd:])) {
		step.Send(bell, fmt.Append(nil, steps, now))
		return
	}
	next := (order.Uint64(baton[batonAt:]) + 1) % order.Uint64(baton[batonAgents:])
	order.PutUint64(baton[batonAt:], next)
	order.PutUint64(baton[batonSteps:], steps)
	step.Send(load.Name(int(next)), baton)
}

// driveRelayed starts a baton for each place in the window, evenly round the ring.
// The time ends with the last one's last step.
func (p *peer) driveRelayed(plan load.Plan) (result load.Result, _ error) {
	if err := p.spawnBell(); err != nil {
		return result, err
	}
	start := time.Now()
	err := load.InParallel(atOnce, 0, plan.InFlight, func(i int) error {
		order, baton, first := binary.BigEndian, load.Body(plan.Bytes), i*len(p.agents)/plan.InFlight
		order.PutUint64(baton[batonEnd:], uint64(start.Add(plan.Duration).UnixNano()))
		order.PutUint64(baton[batonAt:], uint64(first))
		order.PutUint64(baton[batonAgents:], uint64(len(p.agents)))
		order.PutUint64(baton[batonSteps:], 0)
		_, err := p.node.Call(context.Background(), p.agents[first], baton)
		return err
	})
	if err != nil {
		return result, err
	}
	for range plan.InFlight {
		var steps uint64
		var ended int64
		if _, err := fmt.Sscan(<-p.rung, &steps, &ended); err != nil {
			return result, err
		}
		result.Count += steps
		result.Elapsed = max(result.Elapsed, time.Unix(0, ended).Sub(start))
	}
	return result, nil
}
