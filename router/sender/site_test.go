package sender_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/directory/registry/registrytest"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/letters"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
)

// patience is how long a caller waits.
const patience = 3 * time.Second

// site has the senders of peer 1. Agent "x" is on peer 2, and the test stands in for it and
// for the routers: it sees the batches, and gives the receipts.
type site struct {
	*registrytest.Site
	t       *testing.T
	cluster *registrytest.Cluster
	senders *sender.Senders
	targets map[string]*sender.Target

	batches []*router.Batch
	noRoute bool
	hop     addmemory.Entry
}

func newSite(t *testing.T) *site {
	s := &site{t: t}
	s.cluster = registrytest.NewCluster(t, 3, 2, func(peer *registrytest.Site) {
		if peer.Site == 1 {
			s.open(peer)
		}
	})
	s.cluster.At(2).Spawn("x", agentrt.Spec{Kind: "counter"})
	return s
}

func (s *site) open(peer *registrytest.Site) {
	dead := letters.Open(peer.Engine, 0, 0)
	s.Site, s.targets, s.batches = peer, map[string]*sender.Target{}, nil
	s.senders = sender.New(peer.Engine, peer.Roster, dead, s)
	peer.OnSync, peer.OnLoad = dead.Synced, s.load
	peer.Intercept = func(_ addmemory.Site, frame wire.Frame) bool {
		b, isBatch := frame.(*wire.Batch)
		if isBatch {
			s.batches = append(s.batches, (*router.Batch)(b))
		}
		return isBatch
	}
}

func (s *site) load(n *registrytest.Name) {
	target := s.senders.NewTarget(n.Unit, n.Entry, s)
	s.targets[n.Unit.Name] = target
	n.Env, n.OnFlush = env{n.Env, target}, target.Flush
	if n.Rest.Outbox {
		target.Load()
	}
	n.OnRecord = func() { n.Rest.Outbox = target.Stored() }
}

func (s *site) Idle(usual time.Duration) time.Duration      { return usual }
func (s *site) FirstHop(*router.Batch, int) addmemory.Entry { return s.hop }
func (s *site) Routable(uint64, router.Mode) bool           { return !s.noRoute }
func (s *site) CannotCommit() bool                          { return false }

func (s *site) Target(name string) *sender.Target {
	s.Name(name)
	return s.targets[name]
}

type env struct {
	registry.Env
	target *sender.Target
}

func (e env) InUse() bool        { return e.target.InUse() }
func (e env) BoundBirth() uint64 { return e.target.BoundBirth() }

func (e env) Wake() {
	e.Env.Wake()
	e.target.Wake()
}

// submit queues a message, whose body is its call's number.
func (s *site) submit(name string, call byte, durable bool) error {
	p := s.senders.NewPending()
	p.Body, p.Mode, p.Durable = []byte{call}, router.Failover, durable
	p.Call, p.Deadline = uint64(call), s.Engine.After(patience)
	defer s.cluster.Settle()
	return s.senders.Submit(name, p)
}

// call sends a message whose caller waits for its result, and post a durable one.
func (s *site) call(name string, call byte) { s.must(s.submit(name, call, false)) }
func (s *site) post(name string, call byte) { s.must(s.submit(name, call, true)) }

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// place is where a message is in a stream.
type place struct {
	stream router.Stream
	seq    uint64
}

// copies lists where a call's message has been sent, once for each time.
func (s *site) copies(call byte) (places []place) {
	for _, b := range s.batches {
		for _, m := range b.Messages {
			if m.Body[0] == call {
				places = append(places, place{b.Stream, m.Seq})
			}
		}
	}
	return places
}

// sent is the last of them.
func (s *site) sent(call byte) place {
	s.t.Helper()
	places := s.copies(call)
	if len(places) == 0 {
		s.t.Fatalf("message %d has not been sent", call)
	}
	return places[len(places)-1]
}

func (s *site) receive(r router.Receipt) {
	s.senders.Receive(2, &r)
	s.cluster.Settle()
}

// handle has the agent reply to a message.
func (s *site) handle(p place) {
	s.receive(router.Receipt{Stream: p.stream, Results: []router.Result{{Seq: p.seq, Reply: []byte("done")}}})
}

// ok stands for a result without a fault.
const ok fault.Code = "ok"

// want checks all the results that a call has had.
func (s *site) want(call byte, codes ...fault.Code) {
	s.t.Helper()
	var got []fault.Code
	for _, result := range s.Results {
		switch {
		case result.Call != uint64(call):
		case result.Fault == nil:
			got = append(got, ok)
		default:
			got = append(got, result.Fault.Code)
		}
	}
	if !slices.Equal(got, codes) {
		s.t.Errorf("call %d has had the results %v, want %v", call, got, codes)
	}
}

// finish checks that nothing is left to send, even after a restart, and returns the dead letters.
func (s *site) finish() (dead []*wire.Letter) {
	s.t.Helper()
	s.cluster.Run(time.Second)
	queued := s.senders.Queued()
	s.Restart()
	if queued != 0 || s.senders.Queued() != 0 {
		s.t.Errorf("%d messages are queued, and %d after a restart", queued, s.senders.Queued())
	}
	s.Engine.Scan([]byte(wire.LetterPrefix), nil, func(_, value []byte) (bool, error) {
		letter, err := wire.LetterFormat.Decode(value)
		dead = append(dead, letter)
		return true, err
	})
	s.must(s.Engine.Err())
	return dead
}
