package transport

import (
	"context"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
)

// Flush returns once each frame given to Send before it has been delivered to
// its member's handler, or is lost with a session or to a suspect. It waits no
// longer than ctx and Timing.Stall allow. The transport stays usable.
func (t *Transport) Flush(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, t.timing.Stall)
	defer cancel()
	asked := make(map[*link][laneCount]uint64)
	for _, l := range t.allLinks() {
		asked[l] = l.askFlush()
	}
	for l, numbers := range asked {
		// An error means that there is nothing more to wait for.
		_ = l.await(ctx, func() bool {
			for i, number := range numbers {
				if l.lanes[i].flushed < number {
					return l.suspect || !l.running
				}
			}
			return true
		})
	}
}

// askFlush returns the number of the new flush in each lane.
func (l *link) askFlush() (numbers [laneCount]uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range l.lanes {
		q := &l.lanes[i]
		// Without a session, nothing is on its way.
		if l.session != nil || len(q.queue) > 0 {
			q.flushes++
			numbers[i] = q.flushes
			signal(q.filled)
		}
	}
	return numbers
}

func (l *link) noteFlushed(q *lane, number uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	q.flushed = number
	l.changedLocked()
}

// laneStream is the stream to which a lane writes.
type laneStream struct {
	*pacedStream
	// finishing is closed before our half is, and ended once the other's is.
	finishing, ended chan struct{}
}

// watchLane aborts the session if the other end gives s up unasked.
func (t *Transport) watchLane(s network.Stream, abort context.CancelCauseFunc) *laneStream {
	stream := &laneStream{pacedStream: t.paced(s), finishing: make(chan struct{}), ended: make(chan struct{})}
	t.watch(s, func(err error) {
		defer close(stream.ended)
		select {
		case <-stream.finishing:
			if errors.Is(err, io.EOF) {
				return
			}
		default:
		}
		abort(err)
	})
	return stream
}

// finish waits until the other end has delivered all that was written, which it
// shows by closing its half. A write alone proves nothing: it only queues, and
// a reset discards even what has arrived.
func (s *laneStream) finish(ctx context.Context) error {
	close(s.finishing)
	if err := s.stream.CloseWrite(); err != nil {
		return err
	}
	select {
	case <-s.ended:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
