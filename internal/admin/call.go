package admin

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/fpnode/fpnode/transport"
)

// call is a request of type Q that one peer makes of another, which answers with an A.
// It travels as its name, a newline, and Q in gob. Gob carries megabytes of bodies as
// they are, and lets a later version add fields.
type call[Q, A any] struct {
	name string
	// timeout, if set, shortens the caller's.
	timeout time.Duration
}

var handlers = map[string]func(s *Service, ctx context.Context, from peer.ID, request []byte) ([]byte, error){}

// command defines a call that may take as long as its caller waits. A request that has
// a validate method is served only if that passes.
func command[Q, A any](name string, serve func(*Service, context.Context, peer.ID, Q) (A, error)) call[Q, A] {
	if handlers[name] != nil {
		panic("two calls are named " + name)
	}
	handlers[name] = func(s *Service, ctx context.Context, from peer.ID, data []byte) ([]byte, error) {
		request, err := decode[Q](data)
		if err != nil {
			return nil, err
		}
		if bounded, ok := any(request).(interface{ validate() error }); ok {
			if err := bounded.validate(); err != nil {
				return nil, err
			}
		}
		answer, err := serve(s, ctx, from, request)
		if err != nil {
			return nil, err
		}
		return encode(nil, answer)
	}
	return call[Q, A]{name: name}
}

// query defines a call that only reads, and is answered within queryWait.
func query[Q, A any](name string, serve func(*Service, Q) (A, error)) call[Q, A] {
	c := command(name, func(s *Service, _ context.Context, _ peer.ID, request Q) (A, error) { return serve(s, request) })
	c.timeout = queryWait
	return c
}

// Serve answers a member's call.
func (s *Service) Serve(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	name, data, _ := bytes.Cut(request, []byte("\n"))
	serve := handlers[string(name)]
	if serve == nil {
		return nil, fmt.Errorf("there is no call %.64q in this release", name)
	}
	return serve(s, ctx, from, data)
}

func (c call[Q, A]) ask(ctx context.Context, s *Service, to peer.ID, request Q) (none A, _ error) {
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	data, err := encode([]byte(c.name+"\n"), request)
	if err != nil {
		return none, err
	}
	answer, err := s.Request(ctx, to, data)
	if err != nil {
		return none, err
	}
	return decode[A](answer)
}

// askAll is gather for one call.
func (c call[Q, A]) askAll(ctx context.Context, s *Service, peers []transport.Member, request Q, take func(transport.Member, A)) (unreachable []string) {
	return gather(peers, func(m transport.Member) (A, error) { return c.ask(ctx, s, m.ID, request) }, take)
}

// gather fetches from several peers at once, and hands take one answer at a time. It
// names the peers that gave none.
func gather[A any](peers []transport.Member, fetch func(transport.Member) (A, error), take func(transport.Member, A)) (unreachable []string) {
	failures := fanOut(peers, peersAtOnce, fetch, take)
	for _, member := range peers {
		if err := failures[member.ID]; err != nil {
			log.Debug("a peer gave no answer", "peer", member.Name, "err", err.Error())
			unreachable = append(unreachable, member.Name)
		}
	}
	slices.Sort(unreachable)
	return unreachable
}

// fanOut fetches from so many peers at once, and hands take, unless it is nil, one answer at a time.
func fanOut[A any](peers []transport.Member, atOnce int, fetch func(transport.Member) (A, error), take func(transport.Member, A)) map[peer.ID]error {
	var (
		taking   sync.Mutex
		asking   errgroup.Group
		failures = map[peer.ID]error{}
	)
	asking.SetLimit(atOnce)
	for _, member := range peers {
		asking.Go(func() error {
			answer, err := fetch(member)
			taking.Lock()
			defer taking.Unlock()
			if err != nil {
				failures[member.ID] = err
			} else if take != nil {
				take(member, answer)
			}
			return nil
		})
	}
	_ = asking.Wait() // One peer's failure is no failure of the whole.
	return failures
}

func encode[T any](prefix []byte, value T) ([]byte, error) {
	data := bytes.NewBuffer(prefix)
	err := gob.NewEncoder(data).Encode(value)
	return data.Bytes(), err
}

func decode[T any](data []byte) (value T, err error) {
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&value)
	return value, err
}
