// Package demo shows, on real peers in one process, that messages reach a moving
// agent once and in order, and still reach it after N-1 peers on its trail stop.
// It ends by killing the host of a protected agent, whose count goes on.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/dashboard"
	"github.com/fpnode/fpnode/node"
)

const (
	agent      = "visits"
	redundancy = 3
	// burst is how many messages are in flight during each move.
	burst = 2000
	// stuckWait is how long the simple route is given to get nowhere.
	stuckWait = time.Second
	// runWait ends a demo that has gone wrong.
	runWait = time.Minute
)

// cities is the agent's trail. The first is also the sender of every message.
var cities = []string{"athens", "berlin", "cairo", "delhi", "essen", "fez", "geneva", "hanoi"}

type demo struct {
	cluster
	out io.Writer
	// total is what the counter must hold.
	total int
	// pointers has each peer's forwarding pointers at the end of the trail.
	pointers map[string][]node.Pointer
}

// Run tells the story on out, and fails if the cluster does anything else. With
// keep, the peers then serve their HTTP APIs until the context ends. The program
// must be fpnode, since one peer is a second run of it.
func Run(ctx context.Context, out io.Writer, keep bool) (err error) {
	d := &demo{out: out, pointers: map[string][]node.Pointer{}}
	defer func() { err = errors.Join(err, d.remove()) }()

	limited, cancel := context.WithTimeout(ctx, runWait)
	defer cancel()
	for _, act := range []func(context.Context) error{d.gather, d.travel, d.showTrail, d.breakTrail, d.tryRoutes, d.audit, d.outlive} {
		if err := act(limited); ctx.Err() != nil {
			return errors.New("the demo was interrupted")
		} else if err != nil {
			return fmt.Errorf("the demo failed: %w", err)
		}
	}
	if !keep {
		return nil
	}
	if err := d.serve(); err != nil {
		return err
	}
	d.invite()
	<-ctx.Done()
	return nil
}

func (d *demo) sayf(format string, args ...any) { _, _ = fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) sender() *peer { return d.peers[0] }

func (d *demo) gather(ctx context.Context) error {
	d.sayf("1. Start %d libp2p peers on loopback, with redundancy N = %d.", len(cities), redundancy)
	return d.start(ctx, cities)
}

func (d *demo) travel(ctx context.Context) error {
	d.sayf("\n2. Spawn the counter %q on %s, and move it while %[2]s keeps adding 1.\n", agent, d.sender().name)
	if _, err := d.sender().Spawn(ctx, agent, node.Spec{Kind: "counter"}); err != nil {
		return err
	}
	for i, to := range cities[1:] {
		moved := make(chan error, 1)
		go func() {
			_, err := d.peers[i].Move(ctx, agent, to)
			moved <- err
		}()
		// The stream does not pause until the move is over.
		for streaming := true; streaming; streaming = len(moved) == 0 {
			if err := d.addBurst(ctx); err != nil {
				return err
			}
		}
		if err := <-moved; err != nil {
			return err
		}
		d.sayf("   %-6s -> %-6s  total %6d", cities[i], to, d.total)
	}
	return nil
}

// addBurst adds 1 many times over. Each reply must be the next number.
func (d *demo) addBurst(ctx context.Context) error {
	inFlight := make([]*node.Pending, burst)
	for i := range inFlight {
		inFlight[i] = d.sender().Go(ctx, agent, []byte("1"))
	}
	for _, message := range inFlight {
		if _, err := d.expect(message, 1); err != nil {
			return err
		}
	}
	return nil
}

// expect waits for a message that adds to the counter, and checks the new total.
func (d *demo) expect(message *node.Pending, added int) (node.Receipt, error) {
	receipt, err := message.Wait()
	if err != nil {
		return receipt, err
	}
	if d.total += added; string(receipt.Reply) != strconv.Itoa(d.total) {
		return receipt, fmt.Errorf("the counter says %s, and should say %d", receipt.Reply, d.total)
	}
	return receipt, nil
}

func (d *demo) trace(ctx context.Context, route node.Route, add int) (node.Receipt, error) {
	return d.expect(d.sender().Go(ctx, agent, []byte(strconv.Itoa(add)), node.WithRoute(route), node.WithTrace()), add)
}

func (d *demo) showTrail(ctx context.Context) error {
	err := d.await(ctx, "the pointers to settle", func(p *peer) (bool, error) {
		tables, err := p.Tables(agent)
		return len(tables.Ack) == 0, err
	})
	if err != nil {
		return err
	}
	for _, p := range d.peers {
		tables, err := p.Tables(agent)
		if err != nil {
			return err
		}
		d.pointers[p.name] = tables.Loc
	}
	receipt, err := d.trace(ctx, node.Simple, 0)
	if err != nil {
		return err
	}
	d.sayf("\n3. Each peer now points at the next %d places that the agent went to.", redundancy)
	d.sayf("   A message takes the newest pointer: %s.\n", arrows(receipt.Path))
	d.draw(receipt.Path)
	return nil
}

func (d *demo) breakTrail(context.Context) error {
	pointers := d.pointers[d.sender().name]
	if len(pointers) != redundancy {
		return fmt.Errorf("%s has %d pointers, and should have %d", d.sender().name, len(pointers), redundancy)
	}
	var names []string
	for _, pointer := range pointers[:redundancy-1] {
		names = append(names, pointer.Site)
		if err := d.named(pointer.Site).stop(); err != nil {
			return err
		}
	}
	d.sayf("\n4. Stop N-1 = %d peers on the trail, %s, and send by each route.\n", len(names), strings.Join(names, " and "))
	return nil
}

func (d *demo) tryRoutes(ctx context.Context) error {
	// A message that times out may yet take effect, so this one adds nothing.
	brief, cancel := context.WithTimeout(ctx, stuckWait)
	defer cancel()
	switch _, err := d.trace(brief, node.Simple, 0); {
	case err == nil:
		return errors.New("the simple route got through a stopped peer")
	case !errors.Is(err, fault.OutcomeUnknown) && !errors.Is(err, fault.Unavailable):
		return err
	}
	d.sayf("   %-8s  stuck      %s -> %s, which is down", node.Simple, d.sender().name, d.pointers[d.sender().name][0].Site)

	paths := map[node.Route][]string{}
	for _, route := range []node.Route{node.Failover, node.Flood} {
		receipt, err := d.trace(ctx, route, 1)
		if err != nil {
			return fmt.Errorf("by %s: %w", route, err)
		}
		paths[route] = receipt.Path
		d.sayf("   %-8s  delivered  %s", route, arrows(receipt.Path))
	}
	d.sayf("\n   Failover takes the newest pointer that is alive. Flood takes them all.\n")
	d.draw(paths[node.Failover])
	return nil
}

// audit asks every survivor, which also shows that no flooded copy counted twice.
func (d *demo) audit(ctx context.Context) error {
	for _, p := range d.peers {
		if p.stopped {
			continue
		}
		if _, err := d.expect(p.Go(ctx, agent, []byte("0")), 0); err != nil {
			return fmt.Errorf("from %s: %w", p.name, err)
		}
	}
	d.sayf("\n5. Every survivor reads a total of %d, from %[1]d messages that added 1:", d.total)
	d.sayf("   each took effect once, and in order.")
	return nil
}

func (d *demo) invite() {
	d.sayf("\nThe peers run until you press Ctrl-C. Each has a folder in %s:\n", d.dir)
	for _, p := range d.peers {
		d.sayf("   %-6s  %s", p.name, p.api.Endpoint().URL)
	}
	d.sayf("\nIn another terminal, try:\n")
	d.sayf("   export FPNODE_DIR=%s", d.sender().dir)
	d.sayf("   fpnode peers")
	d.sayf("   fpnode send %s 1 --trace", agent)
	d.sayf("   fpnode move %s %s", agent, cities[1])
	d.sayf("   fpnode tables %s", agent)
	d.sayf("   fpnode locate %s", ledger)
	d.sayf("\nFor HTTP, the token is in api.json in each folder. Or open the dashboard:\n")
	endpoint := d.sender().api.Endpoint()
	d.sayf("   %s", dashboard.Link(endpoint.URL, endpoint.Token))
}
