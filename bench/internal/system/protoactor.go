package system

import (
	"context"
	"log/slog"
	"os"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	actorremote "github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// actorMailbox is the size in Proto.Actor's own remote benchmark.
const actorMailbox = 1_000_000

// ProtoActor is remote actors in one process, over gRPC.
func ProtoActor(to load.Receivers) Setup {
	return func(g *party.Group) (Rig, error) {
		sender, receiver, err := pair(g, to, listenActor, dialActor)
		return &remote{sender, receiver, driveActor, actorHandled, []counter{{sender, actorCounts}, {receiver, actorCounts}}}, err
	}
}

// actorEnd is either end. A sink answers the messages that name a sender.
type actorEnd struct {
	system *actor.ActorSystem
	to     load.Receivers
	sinks  []*actor.PID
	self   *actor.PID
	// window spares each message an allocation. One that has left it has been encoded.
	window  []wrapperspb.BytesValue
	sent    int
	answers chan struct{}
	batches atomic.Uint64
}

var (
	listenActor  = party.Define((*actorEnd).listen)
	dialActor    = party.Define((*actorEnd).dial)
	driveActor   = party.Define((*actorEnd).drive)
	actorHandled = party.Define((*actorEnd).handled)
	actorCounts  = party.Define((*actorEnd).counts)
)

func (e *actorEnd) start() {
	e.system = actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	}))
	dialling := actorremote.WithDialOptions(
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithStreamInterceptor(e.countBatches))
	actorremote.NewRemote(e.system, actorremote.Configure(loopback, 0, dialling)).Start()
}

func (e *actorEnd) listen(to load.Receivers) (string, error) {
	e.start()
	// Many actors cannot each have a ring of a million places.
	mailbox := actor.Bounded(actorMailbox)
	if to.Count > 1 {
		mailbox = actor.Unbounded()
	}
	for _, name := range to.Names() {
		pid, err := e.system.Root.SpawnNamed(actor.PropsFromProducer(func() actor.Actor { return new(sink) }, actor.WithMailbox(mailbox)), name)
		if err != nil {
			return "", err
		}
		e.sinks = append(e.sinks, pid)
	}
	return e.system.Address(), nil
}

type sink struct{ received uint64 }

func (s *sink) Receive(c actor.Context) {
	switch c.Message().(type) {
	case *wrapperspb.BytesValue:
		s.received++
		if c.Sender() != nil {
			c.Respond(&emptypb.Empty{})
		}
	case *emptypb.Empty:
		c.Respond(s.received)
	}
}

func (e *actorEnd) dial(d destination) (party.None, error) {
	e.start()
	e.to, e.answers = d.To, make(chan struct{}, 2*load.SparseAnswers)
	for _, name := range d.To.Names() {
		e.sinks = append(e.sinks, actor.NewPID(d.Address, name))
	}
	e.self = e.system.Root.Spawn(actor.PropsFromFunc(func(c actor.Context) {
		if _, ok := c.Message().(*emptypb.Empty); ok {
			e.answers <- struct{}{}
		}
	}, actor.WithMailbox(actor.Bounded(actorMailbox))))
	return party.None{}, nil
}

func (e *actorEnd) drive(plan load.Plan) (load.Result, error) {
	e.window = make([]wrapperspb.BytesValue, plan.InFlight)
	return load.Drive(e, plan, e.to, load.Sparsely)
}

func (e *actorEnd) Send(_ int, message load.Message, confirm bool) error {
	wrapped := &e.window[e.sent%len(e.window)]
	wrapped.Value = message.Body
	e.sent++
	if confirm {
		e.system.Root.RequestWithCustomSender(e.sinks[message.To], wrapped, e.self)
	} else {
		e.system.Root.Send(e.sinks[message.To], wrapped)
	}
	return nil
}

func (e *actorEnd) Await(int) error {
	<-e.answers
	return nil
}

// handled asks each sink, behind whatever is still in its mailbox.
func (e *actorEnd) handled(party.None) (sum uint64, _ error) {
	for _, pid := range e.sinks {
		count, err := e.system.Root.RequestFuture(pid, &emptypb.Empty{}, patience).Result()
		if err != nil {
			return 0, err
		}
		sum += count.(uint64)
	}
	return sum, nil
}

func (e *actorEnd) counts(party.None) (Counts, error) { return Counts{Frames: e.batches.Load()}, nil }

func (e *actorEnd) countBatches(ctx context.Context, description *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
	stream, err := open(ctx, description, conn, method, options...)
	if err != nil {
		return nil, err
	}
	return countedStream{stream, &e.batches}, nil
}

type countedStream struct {
	grpc.ClientStream
	sent *atomic.Uint64
}

func (s countedStream) SendMsg(message any) error {
	s.sent.Add(1)
	return s.ClientStream.SendMsg(message)
}
