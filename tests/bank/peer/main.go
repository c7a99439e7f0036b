//go:build soak

// Peer is "fpnode run" with the kind "account" built in.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os/signal"
	"syscall"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/node"
	"github.com/fpnode/fpnode/tests/bank"
)

func main() {
	var config node.Config
	flag.StringVar(&config.Dir, "dir", "", "the peer's folder")
	flag.StringVar(&config.Name, "name", "", "the peer's name")
	flag.StringVar(&config.Join, "join", "", "the ticket of the cluster to join")
	clearing := flag.String("clearing", "", "the URL of the clearing service")
	flag.Parse()
	config.Kinds = agentrt.Kinds{"account": bank.Account(bank.NewClearing(*clearing))}
	if err := run(config); err != nil {
		log.Fatal(err)
	}
}

func run(config node.Config) error {
	if err := logs.Setup(""); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	server, err := httpapi.Listen(config.Dir, "")
	if err != nil {
		return err
	}
	peer, err := node.Start(ctx, config)
	if err != nil {
		return errors.Join(err, server.Close())
	}
	if err := server.Serve(peer); err != nil {
		return errors.Join(err, server.Close(), peer.Close())
	}
	select {
	case <-ctx.Done():
	case <-peer.Done():
	case <-server.Done():
	}
	return errors.Join(server.Withdraw(), peer.Close(), server.Close())
}
