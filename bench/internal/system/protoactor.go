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

const (
	sinkActor = "sink"
	// actorMailbox is the size in Proto.Actor's own remote benchmark.
	actorMailbox = 1_000_000
)

// ProtoActor is one remote actor, over gRPC.
func ProtoActor(g *party.Group) (Rig, error) {
	sender, receiver, err := pair(g, listenActor, dialActor)
	return &remote{sender, receiver, driveActor, actorHandled, []counter{{sender, actorCounts}, {receiver, actorCounts}}}, err
}

// actorEnd is either end. The receiver answers the messages that name a sender.
type actorEnd struct {
	system            *actor.ActorSystem
	sink, self        *actor.PID
	message           *wrapperspb.BytesValue
	answers           chan struct{}
	received, batches atomic.Uint64
}

var (
	listenActor  = party.Define((*actorEnd).listen)
	dialActor    = party.Define((*actorEnd).dial)
	driveActor   = party.Define((*actorEnd).drive)
	actorHandled = party.Define((*actorEnd).handled)
	actorCounts  = party.Define((*actorEnd).counts)
)

func (e *actorEnd) start(name string, receive actor.ReceiveFunc) (*actor.PID, error) {
	e.system = actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	}))
	dialling := actorremote.WithDialOptions(
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithStreamInterceptor(e.countBatches))
	actorremote.NewRemote(e.system, actorremote.Configure(loopback, 0, dialling)).Start()
	return e.system.Root.SpawnNamed(actor.PropsFromFunc(receive, actor.WithMailbox(actor.Bounded(actorMailbox))), name)
}

func (e *actorEnd) listen(party.None) (string, error) {
	_, err := e.start(sinkActor, func(c actor.Context) {
		if _, ok := c.Message().(*wrapperspb.BytesValue); ok {
			e.received.Add(1)
			if c.Sender() != nil {
				c.Respond(&emptypb.Empty{})
			}
		}
	})
	return e.system.Address(), err
}

func (e *actorEnd) dial(address string) (_ party.None, err error) {
	e.sink, e.answers = actor.NewPID(address, sinkActor), make(chan struct{}, 2*load.SparseAnswers)
	e.self, err = e.start("source", func(c actor.Context) {
		if _, ok := c.Message().(*emptypb.Empty); ok {
			e.answers <- struct{}{}
		}
	})
	return party.None{}, err
}

func (e *actorEnd) drive(plan load.Plan) (load.Result, error) {
	e.message = nil
	return load.Drive(e, plan, load.Sparsely)
}

func (e *actorEnd) Send(_ int, body []byte, confirm bool) error {
	if e.message == nil {
		e.message = wrapperspb.Bytes(body)
	}
	if confirm {
		e.system.Root.RequestWithCustomSender(e.sink, e.message, e.self)
	} else {
		e.system.Root.Send(e.sink, e.message)
	}
	return nil
}

func (e *actorEnd) Await(int) error {
	<-e.answers
	return nil
}

func (e *actorEnd) handled(party.None) (uint64, error) { return e.received.Load(), nil }
func (e *actorEnd) counts(party.None) (Counts, error)  { return Counts{Frames: e.batches.Load()}, nil }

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
