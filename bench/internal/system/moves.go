package system

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// Walk describes moves of the first agent, each to the next host of a ring.
type Walk struct {
	// Ring is how many of the hosts, from the first, it visits.
	Ring     int
	Duration time.Duration
	// Least is how many moves, or tours, there are however long they take.
	Least int
	// Stages is the length of a tour.
	Stages int
}

// Moving is a plan, during which the agent moves once in each period.
type Moving struct {
	Plan   load.Plan
	Ring   int
	Period time.Duration
}

// MovingResult is the messages and the moves of one run.
type MovingResult struct {
	Messages load.Result
	Moves    int
}

var (
	walkAgent   = party.Define((*peer).walk)
	tourAgent   = party.Define((*peer).tour)
	driveMoving = party.Define((*peer).driveMoving)
	awaitAcks   = party.Define((*peer).awaitAcks)
	hopsToAgent = party.Define((*peer).hops)
)

// Walk times calls of Move, from the client.
func (c *Cluster) Walk(walk Walk) (load.Result, error) { return walkAgent.On(c.Client, walk) }

// Tour times journeys that a Tourist makes by itself.
func (c *Cluster) Tour(walk Walk) (load.Result, error) { return tourAgent.On(c.Client, walk) }

// DriveMoving is Drive, while the client keeps moving the agent.
func (c *Cluster) DriveMoving(moving Moving) (MovingResult, error) {
	return driveMoving.On(c.Client, moving)
}

// MoveUnseen makes one move without the client's knowledge, and waits for its acks.
func (c *Cluster) MoveUnseen() error {
	if err := walkAgent.Do(c.Hosts[0], Walk{Ring: len(c.Hosts), Least: 1}); err != nil {
		return err
	}
	for _, host := range c.Hosts {
		if err := awaitAcks.Do(host, party.None{}); err != nil {
			return err
		}
	}
	return nil
}

// Hops sends one message from the client, and returns how many links it crossed.
func (c *Cluster) Hops(bytes int) (int, error) { return hopsToAgent.On(c.Client, bytes) }

// ring returns a function that names the agent's next host each time.
func (p *peer) ring(size int) (next func() string, _ error) {
	agent, err := p.node.Locate(context.Background(), p.agents[0])
	if err != nil {
		return nil, err
	}
	hosts := make([]string, size)
	for i := range hosts {
		hosts[i] = HostName(i)
	}
	at := slices.Index(hosts, agent.Host)
	return func() string {
		at = (at + 1) % size
		return hosts[at]
	}, nil
}

func (p *peer) move(to string) error {
	ctx, cancel := context.WithTimeout(context.Background(), node.MaxWait)
	defer cancel()
	agent, err := p.node.Move(ctx, p.agents[0], to)
	if err == nil && agent.Host != to {
		return fmt.Errorf("a move to %s ended on %s", to, agent.Host)
	}
	return err
}

func (p *peer) walk(walk Walk) (load.Result, error) {
	next, err := p.ring(walk.Ring)
	if err != nil {
		return load.Result{}, err
	}
	return load.Repeat(walk.Duration, walk.Least, func() error { return p.move(next()) })
}

func (p *peer) spawnBell() error {
	_, err := p.node.Spawn(context.Background(), bell, node.Spec{Kind: bell, Protect: node.Memory})
	if errors.Is(err, fault.NameTaken) {
		return nil
	}
	return err
}

func (p *peer) tour(walk Walk) (load.Result, error) {
	ctx := context.Background()
	if err := p.spawnBell(); err != nil {
		return load.Result{}, err
	}
	next, err := p.ring(walk.Ring)
	if err != nil {
		return load.Result{}, err
	}
	return load.Repeat(walk.Duration, walk.Least, func() error {
		stops := make([]string, walk.Stages)
		for i := range stops {
			stops[i] = next()
		}
		if _, err := p.node.Call(ctx, p.agents[0], []byte(strings.Join(stops, ","))); err != nil {
			return err
		}
		if failure := <-p.rung; failure != "" {
			return errors.New(failure)
		}
		return nil
	})
}

func (p *peer) driveMoving(moving Moving) (result MovingResult, _ error) {
	next, err := p.ring(moving.Ring)
	if err != nil {
		return result, err
	}
	moved := make(chan error, 1)
	go func() {
		// A late move does not put off the next, but none starts after the plan's end.
		start := time.Now()
		for due := min(moving.Period, moving.Plan.Duration) / 2; max(due, time.Since(start)) < moving.Plan.Duration; due += moving.Period {
			time.Sleep(due - time.Since(start))
			if err := p.move(next()); err != nil {
				moved <- err
				return
			}
			result.Moves++
		}
		moved <- nil
	}()
	result.Messages, err = p.drive(moving.Plan)
	err = errors.Join(err, <-moved)
	return result, err
}

func (p *peer) awaitAcks(party.None) (party.None, error) {
	return party.None{}, eventually(func() error {
		tables, err := p.node.Tables(p.agents[0])
		if err == nil && len(tables.Ack) > 0 {
			return fmt.Errorf("acks are still owed to %v", tables.Ack)
		}
		return err
	})
}

func (p *peer) hops(bytes int) (int, error) {
	receipt, err := p.node.Go(context.Background(), p.agents[0], load.Body(bytes)).Wait()
	return receipt.Hops, err
}
