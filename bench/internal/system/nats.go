package system

import (
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// Subjects travel with every message, so they are short.
const (
	subject       = "m"
	answerSubject = "a"
)

// NATS is a publisher, a server and a subscriber.
func NATS(g *party.Group) (Rig, error) {
	server, err := g.Start("server")
	if err != nil {
		return nil, err
	}
	address, err := startBroker.On(server, brokerConfig{Name: server.Name})
	if err != nil {
		return nil, err
	}
	receiver, err := g.Start("receiver")
	if err != nil {
		return nil, err
	}
	if err := subscribeNATS.Do(receiver, address); err != nil {
		return nil, err
	}
	sender, err := g.Start("sender")
	if err != nil {
		return nil, err
	}
	counters := []counter{{sender, natsCounts}, {server, brokerCounts}, {receiver, natsCounts}}
	return &remote{sender, receiver, driveNATS, natsHandled, counters}, dialNATS.Do(sender, address)
}

// natsEnd is either client. The subscriber answers the messages that say where.
type natsEnd struct {
	conn     *nats.Conn
	answers  chan *nats.Msg
	received atomic.Uint64
}

var (
	subscribeNATS = party.Define((*natsEnd).subscribe)
	dialNATS      = party.Define((*natsEnd).dial)
	driveNATS     = party.Define((*natsEnd).drive)
	natsHandled   = party.Define((*natsEnd).handled)
	natsCounts    = party.Define((*natsEnd).counts)
)

func (e *natsEnd) subscribe(address string) (_ party.None, err error) {
	if e.conn, err = nats.Connect(address, nats.NoReconnect()); err != nil {
		return party.None{}, err
	}
	subscription, err := e.conn.Subscribe(subject, func(msg *nats.Msg) {
		e.received.Add(1)
		if msg.Reply != "" {
			_ = msg.Respond(nil) // Without it, the run fails by its time limit.
		}
	})
	if err != nil {
		return party.None{}, err
	}
	// The window bounds the backlog, so the client need never drop a message.
	if err := subscription.SetPendingLimits(-1, -1); err != nil {
		return party.None{}, err
	}
	return party.None{}, e.conn.Flush()
}

func (e *natsEnd) dial(address string) (_ party.None, err error) {
	if e.conn, err = nats.Connect(address, nats.NoReconnect()); err != nil {
		return party.None{}, err
	}
	// A channel subscription spares each answer a hand-off between goroutines.
	e.answers = make(chan *nats.Msg, 2*load.SparseAnswers)
	if _, err := e.conn.ChanSubscribe(answerSubject, e.answers); err != nil {
		return party.None{}, err
	}
	return party.None{}, e.conn.Flush()
}

func (e *natsEnd) drive(plan load.Plan) (load.Result, error) {
	return load.Drive(e, plan, load.Receivers{}, load.Sparsely)
}

func (e *natsEnd) Send(_ int, message load.Message, confirm bool) error {
	if confirm {
		return e.conn.PublishRequest(subject, answerSubject, message.Body)
	}
	return e.conn.Publish(subject, message.Body)
}

func (e *natsEnd) Await(int) error {
	<-e.answers
	return nil
}

func (e *natsEnd) handled(party.None) (uint64, error) { return e.received.Load(), nil }

func (e *natsEnd) counts(party.None) (Counts, error) {
	return Counts{Frames: e.conn.Stats().OutMsgs}, nil
}
