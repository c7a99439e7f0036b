package system

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

const streamName = "bench"

// JetStream is a file stream with a server for each replica, and a publisher that
// is connected to the stream's leader.
type JetStream struct {
	Replicas   int
	SyncAlways bool
	// Atomic publishes in atomic batches, and not in one fast batch.
	Atomic bool
	// To has a subject for each receiver.
	To load.Receivers
}

// Setup starts the servers, and creates the stream.
func (j JetStream) Setup(g *party.Group) (Rig, error) {
	listeners, ports, err := reservePorts(j.Replicas)
	if err != nil {
		return nil, err
	}
	defer release(listeners)

	rig := &remote{drive: drivePublisher, handled: publisherHandled}
	config := streamConfig{JetStream: j, Servers: map[string]string{}}
	for i, port := range ports {
		server, err := g.Start(fmt.Sprintf("server-%d", i))
		if err != nil {
			return nil, err
		}
		release(listeners[i : i+1])
		config.Servers[server.Name], err = startBroker.On(server, brokerConfig{server.Name, server.Dir, j.SyncAlways, port, ports})
		if err != nil {
			return nil, err
		}
		rig.counters = append(rig.counters, counter{server, brokerCounts})
	}
	err = eventually(func() error {
		for _, server := range rig.counters {
			if leads, err := brokerLeads.On(server.party, j.Replicas); err != nil || leads {
				config.First = server.party.Name
				return err
			}
		}
		return errors.New("JetStream has elected no leader")
	})
	if err != nil {
		return nil, err
	}
	if rig.sender, err = g.Start("sender"); err != nil {
		return nil, err
	}
	rig.receiver, rig.counters = rig.sender, append(rig.counters, counter{rig.sender, publisherCounts})
	return rig, createStream.Do(rig.sender, config)
}

type publisher struct {
	conn   *nats.Conn
	js     jetstream.JetStream
	atomic bool
	to     load.Receivers
	// subjects has one for each receiver.
	subjects []string
}

type streamConfig struct {
	JetStream
	// Servers has the addresses by name, and First names the one to ask.
	Servers map[string]string
	First   string
}

var (
	createStream     = party.Define((*publisher).create)
	drivePublisher   = party.Define((*publisher).drive)
	publisherHandled = party.Define((*publisher).handled)
	publisherCounts  = party.Define((*publisher).counts)
)

func (p *publisher) connect(address string) (err error) {
	if p.conn, err = nats.Connect(address, nats.NoReconnect()); err != nil {
		return err
	}
	p.js, err = jetstream.New(p.conn, jetstream.WithDefaultTimeout(patience))
	return err
}

func (p *publisher) create(config streamConfig) (party.None, error) {
	if err := p.connect(config.Servers[config.First]); err != nil {
		return party.None{}, err
	}
	p.atomic, p.to = config.Atomic, config.To
	for _, name := range p.to.Names() {
		p.subjects = append(p.subjects, subject+"."+name)
	}
	leader := config.First
	err := eventually(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		stream, err := p.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: streamName, Subjects: []string{subject + ".*"}, Storage: jetstream.FileStorage, Replicas: config.Replicas,
			AllowAtomicPublish: config.Atomic, AllowBatchPublish: !config.Atomic,
		})
		if err != nil || config.Replicas == 1 {
			return err
		}
		cluster := stream.CachedInfo().Cluster
		if cluster == nil || cluster.Leader == "" {
			return errors.New("the stream has no leader")
		}
		leader = cluster.Leader
		return nil
	})
	if err != nil {
		return party.None{}, err
	}
	p.conn.Close()
	return party.None{}, p.connect(config.Servers[leader])
}

// drive publishes in the fastest way that gives the stream's guarantee.
func (p *publisher) drive(plan load.Plan) (load.Result, error) {
	switch {
	case plan.InFlight == 1:
		return load.Drive(singlePublish{p}, plan, p.to, load.Each)
	case p.atomic:
		return load.Drive(&atomicBatches{publisher: p}, plan, p.to, load.InBatches)
	default:
		return p.driveFastBatch(plan)
	}
}

// handled asks the leader how many messages the stream holds.
func (p *publisher) handled(party.None) (uint64, error) {
	stream, err := p.js.Stream(context.Background(), streamName)
	if err != nil {
		return 0, err
	}
	return stream.CachedInfo().State.Msgs, nil
}

func (p *publisher) counts(party.None) (Counts, error) {
	return Counts{Frames: p.conn.Stats().OutMsgs}, nil
}
