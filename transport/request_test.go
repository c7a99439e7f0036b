package transport

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestRequest(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		a, b := pair(t, over, noTimeouts, func(p *testPeer) {
			p.onRequest = func(_ context.Context, request []byte) ([]byte, error) {
				switch string(request) {
				case "fail":
					return nil, errors.New("two\nlines")
				case "too much":
					return make([]byte, MaxRequestSize+1), nil
				}
				return request, nil
			}
		})
		for _, to := range []peer.ID{a.id, b.id} {
			for _, request := range [][]byte{nil, bytes.Repeat([]byte("16 bytes of text"), MaxRequestSize/16)} {
				if reply, err := a.Request(t.Context(), to, request); err != nil || !bytes.Equal(reply, request) {
					t.Errorf("echo of %d bytes: %d bytes, %v", len(request), len(reply), err)
				}
			}
		}
		if _, err := a.Request(t.Context(), b.id, []byte("fail")); err == nil || !strings.Contains(err.Error(), `"two\nlines"`) {
			t.Errorf("got %v, want the peer's text, quoted", err)
		}
		fails := func(to peer.ID, request []byte, want error) {
			t.Helper()
			if _, err := a.Request(t.Context(), to, request); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
		fails(b.id, []byte("too much"), ErrTooLarge)
		fails(b.id, make([]byte, MaxRequestSize+1), ErrTooLarge)
		fails(newID(), nil, ErrNotMember)
		a.shut(t)
		fails(b.id, nil, ErrClosed)
	})
}

func TestRequestToADeadPeerFails(t *testing.T) {
	t.Parallel()
	a, b := pair(t, noTimeouts)
	b.shut(t)
	if _, err := a.Request(t.Context(), b.id, nil); !errors.Is(err, ErrUnreachable) {
		t.Errorf("got %v, want %v", err, ErrUnreachable)
	}
}

func TestRequestsAreBoundedAndCancellable(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		var waiting atomic.Int32
		a, b := pair(t, over, noTimeouts, func(p *testPeer) {
			p.onRequest = func(ctx context.Context, _ []byte) ([]byte, error) {
				waiting.Add(1)
				defer waiting.Add(-1)
				<-ctx.Done()
				return nil, ctx.Err()
			}
		})
		ctx, cancel := context.WithCancel(t.Context())
		var callers sync.WaitGroup
		for range maxRequestsServed {
			callers.Go(func() {
				if _, err := a.Request(ctx, b.id, nil); !errors.Is(err, context.Canceled) {
					t.Errorf("got %v, want %v", err, context.Canceled)
				}
			})
		}
		eventually(t, "all are being served", func() bool { return waiting.Load() == maxRequestsServed })
		if _, err := a.Request(ctx, b.id, nil); err == nil || !strings.Contains(err.Error(), "overloaded") {
			t.Errorf("one request too many got %v", err)
		}
		cancel()
		callers.Wait()
		eventually(t, "the handlers are cancelled", func() bool { return waiting.Load() == 0 })
	})
}

func TestRequestsInTurnShareAStream(t *testing.T) {
	overBoth(t, func(t *testing.T, over option) {
		ctx, giveUp := context.WithCancel(t.Context())
		a, b := pair(t, over, noTimeouts, func(p *testPeer) {
			p.onRequest = func(ctx context.Context, request []byte) ([]byte, error) {
				if string(request) == "late" {
					giveUp()
					<-ctx.Done()
				}
				return request, nil
			}
		})
		ask := func(request string) *requestStream {
			t.Helper()
			if reply, err := a.Request(t.Context(), b.id, []byte(request)); err != nil || string(reply) != request {
				t.Fatalf("the reply to %q is %q, %v", request, reply, err)
			}
			spare := a.link(b.id).currentSession().spare
			if len(spare) != 1 {
				t.Fatalf("after %q, %d streams are spare", request, len(spare))
			}
			s := <-spare
			spare <- s
			return s
		}
		first := ask("first")
		if ask("second") != first {
			t.Error("the second request opened another stream")
		}
		if _, err := a.Request(ctx, b.id, []byte("late")); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want %v", err, context.Canceled)
		}
		if ask("third") == first {
			t.Error("a stream was used again after its request was given up")
		}
	})
}
