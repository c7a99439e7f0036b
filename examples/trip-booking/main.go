// Trip-booking sends an agent on the itinerary in trip.yaml, past companies that are
// each a peer with a stock of their own. The first airline is sold out, the car hire
// is down, and the laptop that launches the agent is closed straight away.
//
//	go run ./examples/trip-booking
package main

import (
	"context"
	_ "embed"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/node"
)

//go:embed trip.yaml
var trip []byte

// booker takes one thing from the stock of the peer where it is.
func booker(step *agentrt.Step, msg agentrt.Message) error {
	reference, err := step.Use("stock", msg.Body)
	step.Reply(fmt.Appendf(nil, "%s, reference %s", msg.Body, reference))
	return err
}

var companies = []struct {
	name, role string
	size       int
}{
	{"skyways", "airline", 0},
	{"aerolink", "airline", 2},
	{"grand", "hotel", 1},
	{"wheels", "hire", 5},
	{"laptop", "customer", 0},
}

func main() {
	dir, err := os.MkdirTemp("", "fpnode-trip-")
	if err != nil {
		log.Fatal(err)
	}
	err = run(context.Background(), dir, os.Stdout)
	if _ = os.RemoveAll(dir); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dir string, out io.Writer) error {
	peers, ticket := map[string]*node.Node{}, ""
	for _, c := range companies {
		things := &stock{dir: filepath.Join(dir, c.name+"-stock"), size: c.size}
		if err := os.Mkdir(things.dir, 0o700); err != nil {
			return err
		}
		peer, err := node.Start(ctx, node.Config{
			Dir: filepath.Join(dir, c.name), Name: c.name, Join: ticket, Labels: map[string]string{"role": c.role},
			Kinds: agentrt.Kinds{"booker": booker}, Resources: map[string]agentrt.Resource{"stock": things},
		})
		if err != nil {
			return err
		}
		defer func() { _ = peer.Close() }()
		peers[c.name], ticket = peer, peer.Ticket()
	}
	for _, peer := range peers {
		// The earlier ones hear of the later ones by gossip.
		for len(peer.Peers()) < len(peers) {
			time.Sleep(10 * time.Millisecond)
		}
	}

	_ = peers["wheels"].Close()
	name, err := peers["laptop"].Launch(ctx, trip)
	if err != nil {
		return err
	}
	_ = peers["laptop"].Close()

	journey, err := peers["grand"].Journey(ctx, name, node.JourneyQuery{Wait: node.MaxWait})
	if err != nil {
		return err
	}
	if journey.State != node.JourneyDone {
		return fmt.Errorf("the trip is %s: %s", journey.State, journey.Reason)
	}
	for _, step := range journey.Steps {
		_, _ = fmt.Fprintf(out, "%-7s %-8s %-9s %s%s\n", step.ID, step.State, step.At, step.Result, step.Reason)
	}
	return awaitSettled(peers["aerolink"], peers["grand"])
}

// awaitSettled waits for the places to commit, which they do just after the agent has.
func awaitSettled(peers ...*node.Node) error {
	for len(peers) > 0 {
		switch stats, err := peers[0].Stats(); {
		case err != nil:
			return err
		case stats.Undecided == 0:
			peers = peers[1:]
		default:
			time.Sleep(10 * time.Millisecond)
		}
	}
	return nil
}
