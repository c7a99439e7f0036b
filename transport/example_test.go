package transport_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/transport"
)

// greeter answers requests and ignores the rest. A handler that is to survive a restart
// must store what Members gives it.
type greeter struct{}

func (greeter) Frames(peer.ID, [][]byte)                            {}
func (greeter) Link(peer.ID, bool)                                  {}
func (greeter) Members(transport.Cluster, []transport.Member) error { return nil }
func (greeter) Announcement(peer.ID, []byte)                        {}
func (greeter) Expelled(error)                                      {}
func (greeter) Request(_ context.Context, _ peer.ID, name []byte) ([]byte, error) {
	return append([]byte("hello, "), name...), nil
}

func start(config transport.Config) *transport.Transport {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		log.Fatal(err)
	}
	config.Key, config.Handler, config.Timing = key, greeter{}, transport.LAN()
	config.Listen = []ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/tcp/0")}
	t, err := transport.Start(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	return t
}

// One peer founds a cluster, and another joins with its ticket.
func Example() {
	athens := start(transport.Config{Name: "athens", Cluster: transport.NewCluster(3)})
	berlin := start(transport.Config{Name: "berlin", Join: new(athens.Ticket())})
	defer func() { _, _ = berlin.Close(), athens.Close() }()

	reply, err := berlin.Request(context.Background(), athens.Self().ID, []byte("berlin"))
	fmt.Printf("%s %v\n", reply, err)
	// Output: hello, berlin <nil>
}
