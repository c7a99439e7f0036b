package transport

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/internal/logs"
)

// runChild is a peer in a process of its own, which a test can freeze or kill.
// It prints its link events, and runs until its standard input closes.
func runChild(text string) {
	if err := logs.Setup(""); err != nil {
		panic(err)
	}
	hooks := &testPeer{onLink: func(_ peer.ID, up bool) { fmt.Println(up) }}
	t := must(Start(context.Background(), Config{
		Key:     newKey(),
		Name:    "child",
		Join:    new(must(ParseTicket(text))),
		Handler: &recorder{hooks: hooks, links: make(map[peer.ID][]bool)},
	}))
	must(io.Copy(io.Discard, os.Stdin))
	if err := t.Close(); err != nil {
		panic(err)
	}
}
