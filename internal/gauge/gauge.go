// Package gauge measures a running cluster through one peer's HTTP API.
package gauge

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

// Stages is the number of measurements at one level.
const Stages = 3

// cleanUpWait is how long stopping an agent may take, even after an interrupt.
const cleanUpWait = 10 * time.Second

// Gauge measures with agents of its own.
type Gauge struct {
	// Duration is the length of each stage, and Callers the calls in flight for the rate.
	Duration time.Duration
	Callers  int

	client *httpapi.Client
	info   node.Info
	// hosts is the live peers: first the one for the agents, and last the client's.
	hosts []string
}

// Result is what one level gave. Times are in milliseconds.
type Result struct {
	Protect      node.Protection `json:"protect"`
	Host         string          `json:"host"`
	RoundTripP50 float64         `json:"round_trip_p50_ms"`
	RoundTripP99 float64         `json:"round_trip_p99_ms"`
	Rate         float64         `json:"messages_per_second"`
	// MoveP50 is zero in a cluster of one.
	MoveP50 float64 `json:"move_p50_ms,omitempty"`
}

// New looks the cluster over. on may be empty.
func New(ctx context.Context, client *httpapi.Client, on string) (*Gauge, error) {
	info, err := client.Info(ctx)
	if err != nil {
		return nil, err
	}
	peers, err := client.Peers(ctx)
	if err != nil {
		return nil, err
	}
	g := &Gauge{client: client, info: info}
	for _, p := range peers {
		if p.ID == on {
			on = p.Name
		}
		if p.State == node.Alive && p.Name != info.Name {
			g.hosts = append(g.hosts, p.Name)
		}
	}
	g.hosts = append(g.hosts, info.Name)
	if i := slices.Index(g.hosts, on); i >= 0 {
		g.hosts[0], g.hosts[i] = on, g.hosts[0]
	} else if on != "" {
		return nil, fault.New(fault.UnknownPeer, "the cluster has no live peer %.64q; `fpnode peers` lists them", on)
	}
	return g, nil
}

// Levels lists those that the cluster can give with their default groups.
func (g *Gauge) Levels() []node.Protection {
	levels := []node.Protection{node.Memory, node.Disk}
	if len(g.hosts) >= 3 && g.info.Redundancy >= 2 {
		levels = append(levels, node.Guarded, node.Quorum)
	}
	return levels
}

// Measure calls begin before each of the Stages.
func (g *Gauge) Measure(ctx context.Context, level node.Protection, begin func(stage string)) (result Result, err error) {
	name := "fpnode-bench/" + strings.ToLower(rand.Text())
	defer func() { err = errors.Join(err, g.stop(ctx, name)) }()
	// An interrupted spawn might take effect after the stop had found nothing.
	if _, err := g.client.Spawn(context.WithoutCancel(ctx), name, node.Spec{Kind: "counter", On: g.hosts[0], Protect: level}); err != nil {
		return result, err
	}
	add := func(int) error {
		_, err := g.client.Call(ctx, name, httpapi.Message{})
		return err
	}

	begin("round trips")
	trips, _, err := g.repeat(1, add)
	if err != nil {
		return result, err
	}
	begin("messages a second")
	calls, elapsed, err := g.repeat(g.Callers, add)
	if err != nil {
		return result, err
	}
	result = Result{
		Protect: level, Host: g.hosts[0], Rate: float64(len(calls)) / elapsed.Seconds(),
		RoundTripP50: percentile(trips, 50), RoundTripP99: percentile(trips, 99),
	}
	if begin("moves"); len(g.hosts) > 1 {
		moves, _, err := g.repeat(1, func(turn int) error {
			_, err := g.client.Move(ctx, name, g.hosts[(turn+1)%2])
			return err
		})
		if err != nil {
			return result, err
		}
		result.MoveP50 = percentile(moves, 50)
	}
	return result, g.checkTotal(ctx, name, len(trips)+len(calls))
}

// repeat has each caller do something at least once, until the time is up, and
// returns how long each took, sorted.
func (g *Gauge) repeat(callers int, do func(turn int) error) ([]time.Duration, time.Duration, error) {
	times, failures, began := make([][]time.Duration, callers), make([]error, callers), time.Now()
	var running sync.WaitGroup
	for i := range callers {
		running.Go(func() {
			for turn := 0; failures[i] == nil && (turn == 0 || time.Since(began) < g.Duration); turn++ {
				start := time.Now()
				failures[i] = do(turn)
				times[i] = append(times[i], time.Since(start))
			}
		})
	}
	running.Wait()
	elapsed := time.Since(began)
	if i := slices.IndexFunc(failures, func(err error) bool { return err != nil }); i >= 0 {
		return nil, 0, failures[i]
	}
	return slices.Sorted(slices.Values(slices.Concat(times...))), elapsed, nil
}

func percentile(sorted []time.Duration, percent int) float64 {
	return float64(sorted[len(sorted)*percent/100]) / float64(time.Millisecond)
}

func (g *Gauge) checkTotal(ctx context.Context, name string, sent int) error {
	receipt, err := g.client.Call(ctx, name, httpapi.Message{Body: []byte("0")})
	if err == nil && string(receipt.Reply) != strconv.Itoa(sent) {
		return fmt.Errorf("agent %s gave %d receipts, but counted %s", name, sent, receipt.Reply)
	}
	return err
}

func (g *Gauge) stop(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpWait)
	defer cancel()
	if err := g.client.Stop(ctx, name); err != nil && !errors.Is(err, fault.UnknownAgent) {
		return fmt.Errorf("agent %s may be left, for `fpnode stop`: %w", name, err)
	}
	return nil
}
