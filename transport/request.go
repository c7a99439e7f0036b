package transport

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// The first byte of a reply says what the rest is.
const (
	replyAnswer   = iota // the handler's answer
	replyFailure         // the text of an error
	replyTooLarge        // nothing: the answer was over the limit
)

// Request asks a member's handler, or our own, one question. It has a stream to
// itself meanwhile, so it waits for no other. If the member is or becomes suspect,
// it fails with [ErrUnreachable].
func (t *Transport) Request(ctx context.Context, to peer.ID, request []byte) ([]byte, error) {
	if len(request) > MaxRequestSize {
		return nil, fmt.Errorf("request is %w: %d bytes, and the limit is %d", ErrTooLarge, len(request), MaxRequestSize)
	}
	if t.ctx.Err() != nil {
		return nil, context.Cause(t.ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, maxRequestTime)
	defer cancel()
	if to == t.id {
		return t.handler.Request(ctx, to, request)
	}
	l := t.link(to)
	if l == nil {
		return nil, fmt.Errorf("peer %s is %w", to, ErrNotMember)
	}

	reply, err := l.request(ctx, request)
	switch {
	case err == nil:
		reply, err = decodeReply(reply)
	case ctx.Err() != nil:
		err = ctx.Err()
	case l.ctx.Err() != nil:
		err = context.Cause(l.ctx)
	default:
		err = fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	if err != nil {
		return nil, fmt.Errorf("request to %q: %w", t.roster.Load().byID[to].Name, err)
	}
	return reply, nil
}

func (l *link) request(ctx context.Context, request []byte) ([]byte, error) {
	defer l.keepOpen()()
	current, err := l.awaitSession(ctx)
	// A request that is over already must not go out on a stream that is open.
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	var s *requestStream
	select {
	case s = <-current.spare:
	default:
		s = &requestStream{}
		s.ctx, s.reset = context.WithCancel(current.ctx)
	}
	detach := context.AfterFunc(ctx, s.reset)
	reply, err := s.exchange(l.t, current.conn, request)
	if !detach() || err != nil || !offer(current.spare, s) {
		s.reset()
	}
	return reply, err
}

// requestStream carries one request at a time. It is kept for the next, since opening
// one takes two round trips.
type requestStream struct {
	ctx   context.Context
	reset context.CancelFunc
	// out is nil until the first request.
	out *pacedStream
}

func (s *requestStream) exchange(t *Transport, conn network.Conn, request []byte) ([]byte, error) {
	if s.out == nil {
		opened, err := t.open(s.ctx, conn, requestProtocol)
		if err != nil {
			return nil, err
		}
		s.out = t.paced(opened)
	}
	if err := writeBlob(s.out, request); err != nil {
		return nil, err
	}
	return readBlob(s.out.stream, 1+MaxRequestSize)
}

func decodeReply(reply []byte) ([]byte, error) {
	if len(reply) == 0 {
		return nil, io.ErrUnexpectedEOF
	}
	switch kind, body := reply[0], reply[1:]; kind {
	case replyAnswer:
		return body, nil
	case replyTooLarge:
		return nil, fmt.Errorf("reply is %w: the limit is %d bytes", ErrTooLarge, MaxRequestSize)
	default:
		return nil, fmt.Errorf("the peer answered %q", body[:min(len(body), maxErrorSize)])
	}
}

// serveRequests answers a stream's requests in turn. It reads on while the handler runs,
// to learn if the asker gives up.
func (t *Transport) serveRequests(s network.Stream) error {
	var answering sync.WaitGroup
	defer answering.Wait()
	ctx, cancel := context.WithCancelCause(t.ctx)
	defer cancel(nil)
	from, out := s.Conn().RemotePeer(), t.paced(s)
	for {
		request, err := t.nextRequest(s)
		if err != nil {
			cancel(err)
			return err
		}
		answering.Wait()
		answering.Go(func() {
			kind, body := encodeReply(t.answer(ctx, from, request))
			if writeBlob(out, []byte{kind}, body) != nil {
				_ = s.Reset()
			}
		})
	}
}

// nextRequest waits for as long as the stream lasts, but a request that has begun must
// keep coming.
func (t *Transport) nextRequest(s network.Stream) ([]byte, error) {
	first := make([]byte, 1)
	if _, err := io.ReadFull(s, first); err != nil {
		return nil, err
	}
	// The asker may have left since it opened the stream.
	if !t.roster.Load().has(s.Conn().RemotePeer()) {
		return nil, ErrNotMember
	}
	request, err := readBlob(io.MultiReader(bytes.NewReader(first), t.paced(s)), MaxRequestSize)
	if err != nil {
		return nil, err
	}
	return request, s.SetReadDeadline(time.Time{})
}

func (t *Transport) answer(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	defer t.serving.Add(-1)
	if t.serving.Add(1) > maxRequestsServed {
		return nil, fmt.Errorf("overloaded: already serving %d requests", maxRequestsServed)
	}
	ctx, cancel := context.WithTimeout(ctx, maxRequestTime)
	defer cancel()
	if !t.reached(t.started) {
		return nil, context.Cause(t.ctx)
	}
	return t.handler.Request(ctx, from, request)
}

func encodeReply(answer []byte, err error) (kind byte, body []byte) {
	switch {
	case err != nil:
		text := err.Error()
		return replyFailure, []byte(text[:min(len(text), maxErrorSize)])
	case len(answer) > MaxRequestSize:
		return replyTooLarge, nil
	}
	return replyAnswer, answer
}
