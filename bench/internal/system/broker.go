package system

import (
	"errors"
	"fmt"
	"net"
	"net/url"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// broker is a NATS server, with its defaults but for what brokerConfig says.
type broker struct{ server *server.Server }

type brokerConfig struct {
	Name string
	// Store turns JetStream on.
	Store      string
	SyncAlways bool
	// Port is this server's among the cluster's Ports.
	Port  int
	Ports []int
}

var (
	startBroker  = party.Define((*broker).start)
	brokerLeads  = party.Define((*broker).leads)
	brokerCounts = party.Define((*broker).counts)
)

func (b *broker) start(config brokerConfig) (clientURL string, err error) {
	options := &server.Options{
		ServerName: config.Name, Host: loopback, Port: server.RANDOM_PORT, NoLog: true, NoSigs: true,
		JetStream: config.Store != "", StoreDir: config.Store, SyncAlways: config.SyncAlways,
		// The default of 1,000 would leave a part of the window unused.
		JetStreamLimits: server.JSLimitOpts{MaxBatchSize: load.MostInFlight / load.Batches},
	}
	if len(config.Ports) > 1 {
		options.Cluster = server.ClusterOpts{Name: "bench", Host: loopback, Port: config.Port}
		for _, port := range config.Ports {
			options.Routes = append(options.Routes, &url.URL{Scheme: "nats", Host: fmt.Sprintf("%s:%d", loopback, port)})
		}
	}
	if b.server, err = server.NewServer(options); err != nil {
		return "", err
	}
	b.server.Start()
	if !b.server.ReadyForConnections(patience) {
		return "", errors.New("the NATS server did not start")
	}
	return b.server.ClientURL(), nil
}

// leads reports whether this server can create a stream of so many replicas.
func (b *broker) leads(replicas int) (bool, error) {
	return replicas == 1 || b.server.JetStreamIsLeader() && len(b.server.JetStreamClusterPeers()) == replicas, nil
}

// counts takes each connection's figure, since the server's total includes
// deliveries within its process.
func (b *broker) counts(party.None) (Counts, error) {
	clients, err := b.server.Connz(nil)
	if err != nil {
		return Counts{}, err
	}
	routes, err := b.server.Routez(nil)
	if err != nil {
		return Counts{}, err
	}
	counts := Counts{SyncsUnknown: b.server.JetStreamEnabled()}
	for _, client := range clients.Conns {
		counts.Frames += uint64(client.OutMsgs)
	}
	for _, route := range routes.Routes {
		counts.Frames += uint64(route.OutMsgs)
	}
	return counts, nil
}

// reservePorts holds free ports, since a JetStream cluster must know its routes
// before it starts. Close each listener just before its server binds.
func reservePorts(count int) (listeners []net.Listener, ports []int, _ error) {
	for range count {
		listener, err := net.Listen("tcp", loopback+":0")
		if err != nil {
			release(listeners)
			return nil, nil, err
		}
		listeners, ports = append(listeners, listener), append(ports, listener.Addr().(*net.TCPAddr).Port)
	}
	return listeners, ports, nil
}

func release(listeners []net.Listener) {
	for _, listener := range listeners {
		_ = listener.Close() // It may be closed already.
	}
}
