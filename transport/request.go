package transport

import (
	"context"
	"fmt"
	"io"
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

// Request asks a member's handler, or our own, one question on a stream of its
// own. It is for operators' queries, not for traffic. If the member is or
// becomes suspect, it fails with [ErrUnreachable].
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
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(current.ctx, cancel)()

	s, err := l.t.open(ctx, current.conn, requestProtocol)
	if err != nil {
		return nil, err
	}
	if err := writeBlob(l.t.paced(s), request); err != nil {
		return nil, err
	}
	return readBlob(s, 1+MaxRequestSize)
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

func (t *Transport) serveRequest(s network.Stream) error {
	answer, err := t.answer(s)
	kind := byte(replyAnswer)
	switch {
	case err != nil:
		text := err.Error()
		kind, answer = replyFailure, []byte(text[:min(len(text), maxErrorSize)])
	case len(answer) > MaxRequestSize:
		kind, answer = replyTooLarge, nil
	}
	return writeBlob(t.paced(s), []byte{kind}, answer)
}

func (t *Transport) answer(s network.Stream) ([]byte, error) {
	request, err := readBlob(t.paced(s), MaxRequestSize)
	if err != nil {
		return nil, err
	}
	defer t.serving.Add(-1)
	if t.serving.Add(1) > maxRequestsServed {
		return nil, fmt.Errorf("overloaded: already serving %d requests", maxRequestsServed)
	}
	if err := s.SetReadDeadline(time.Now().Add(maxRequestTime)); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(t.ctx)
	defer cancel(nil)
	t.watch(s, cancel)
	if !t.reached(t.started) {
		return nil, context.Cause(t.ctx)
	}
	return t.handler.Request(ctx, s.Conn().RemotePeer(), request)
}
