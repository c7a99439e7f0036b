// Survey sends an agent to the data. Each file of readings gets a peer of its own,
// which alone reads it. The agent visits each, and comes home with only a summary.
//
//	go run ./examples/survey examples/survey/testdata/*.txt
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/node"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: survey FILE..., each with one number on a line")
	}
	report, err := run(context.Background(), os.Args[1:])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", report)
}

func run(ctx context.Context, files []string) (report []byte, _ error) {
	dir, err := os.MkdirTemp("", "fpnode-survey-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	start := func(name, ticket, readings string) (*node.Node, error) {
		kinds := agentrt.Kinds{"surveyor": surveyor(readings)}
		return node.Start(ctx, node.Config{Dir: filepath.Join(dir, name), Name: name, Join: ticket, Kinds: kinds})
	}

	home, err := start("home", "", "")
	if err != nil {
		return nil, err
	}
	defer func() { _ = home.Close() }()
	var stations []*node.Node
	for i, file := range files {
		station, err := start(fmt.Sprint("station-", i+1), home.Ticket(), file)
		if err != nil {
			return nil, err
		}
		defer func() { _ = station.Close() }()
		stations = append(stations, station)
	}
	var route []string
	for _, station := range stations {
		// The earlier ones hear of the later ones by gossip.
		for len(station.Peers()) <= len(stations) {
			time.Sleep(10 * time.Millisecond)
		}
		route = append(route, station.Info().Name)
	}
	return survey(ctx, home, route)
}

func survey(ctx context.Context, home *node.Node, stations []string) (report []byte, _ error) {
	order, err := json.Marshal(trip{Home: home.Info().Name, ReportTo: "reports", Ahead: stations})
	if err != nil {
		return nil, err
	}
	if _, err := home.Spawn(ctx, "reports", node.Spec{Kind: "mailbox"}); err != nil {
		return nil, err
	}
	if _, err := home.Call(ctx, "surveyor", order, node.WithKind("surveyor")); err != nil {
		return nil, err
	}
	mail, _, err := home.Inbox(ctx, "reports", node.InboxQuery{Wait: node.MaxWait})
	if len(mail) == 0 {
		return nil, errors.Join(errors.New("the surveyor has not reported"), err)
	}
	return mail[0].Body, nil
}
