package transport

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	framesLane = iota
	bulkLane
	laneCount
)

// lane carries one class of frames to and from a peer, on a stream in each
// direction. The link's mutex guards it.
type lane struct {
	protocol protocol.ID
	limit    int

	queue   []Frame
	queued  int           // bytes, by the frames' estimates
	filled  chan struct{} // signalled when the queue stops being empty
	writing bool          // the writer holds a batch

	flushes, flushed uint64 // how many were asked for, and done

	reader     chan struct{} // held by the one goroutine that delivers frames
	stopReader context.CancelFunc
}

func newLane(id protocol.ID, limit int) lane {
	return lane{
		protocol:   id,
		limit:      limit,
		filled:     make(chan struct{}, 1),
		reader:     make(chan struct{}, 1),
		stopReader: func() {},
	}
}

// discard empties the queue and returns how many frames it held.
func (q *lane) discard() int {
	n := len(q.queue)
	q.queue, q.queued = nil, 0
	return n
}

func (l *link) queuedBytes() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lanes[framesLane].queued + l.lanes[bulkLane].queued
}

// send queues the frames, and counts those that it could not.
func (l *link) send(frames []Frame) (dropped int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.useLocked()
	if l.suspect || l.ctx.Err() != nil {
		return len(frames)
	}
	for _, f := range frames {
		size, q := max(f.Size(), 0), &l.lanes[framesLane]
		if size > bulkThreshold {
			q = &l.lanes[bulkLane]
		}
		if q.queued >= q.limit {
			dropped++
			continue
		}
		q.queue = append(q.queue, f)
		q.queued += min(size, MaxFrameSize) + frameOverhead
		if len(q.queue) == 1 {
			signal(q.filled)
		}
	}
	return dropped
}

// take waits for work, and returns all frames that are queued and the number of
// the flush to follow them, if any. It returns neither once ctx ends. spare, an
// earlier batch, becomes the new queue.
func (l *link) take(ctx context.Context, q *lane, spare []Frame) (batch []Frame, flush uint64) {
	for {
		l.mu.Lock()
		working := (len(q.queue) > 0 || q.flushes > q.flushed) && ctx.Err() == nil
		if q.writing = working; working {
			batch, q.queue, q.queued = q.queue, spare[:0], 0
			if q.flushes > q.flushed {
				flush = q.flushes
			}
		}
		l.mu.Unlock()
		if working || ctx.Err() != nil {
			return batch, flush
		}
		select {
		case <-q.filled:
		case <-ctx.Done():
		}
	}
}

// writeLane writes the lane's frames for the length of a session. It opens the
// stream when the first arrives, since many links never carry bulk, and again
// after a flush.
func (l *link) writeLane(s *session, q *lane, abort context.CancelCauseFunc) error {
	var stream *laneStream
	var batch []Frame
	for {
		var flush uint64
		if batch, flush = l.take(s.ctx, q, batch); len(batch) == 0 && flush == 0 {
			return context.Cause(s.ctx)
		}
		if stream == nil && len(batch) > 0 {
			opened, err := l.t.open(s.ctx, s.conn, q.protocol)
			if err != nil {
				l.t.stats.framesDropped.Add(uint64(len(batch)))
				abort(err)
				continue
			}
			stream = l.t.watchLane(opened, abort)
		}
		err := writeBatch(stream, batch, &l.t.stats)
		if err == nil && flush > 0 && stream != nil {
			err, stream = stream.finish(s.ctx), nil
		}
		if err != nil {
			abort(err)
		}
		if flush > 0 {
			l.noteFlushed(q, flush)
		}
	}
}

// writeBuffers are shared, so that a quiet link holds none.
var writeBuffers = sync.Pool{New: func() any { return new([]byte) }}

// writeBatch encodes frames and writes them at once, or in parts if they come
// to more than writeSize. It lets go of each frame as it is encoded.
func writeBatch(w io.Writer, batch []Frame, stats *counters) error {
	pooled := writeBuffers.Get().(*[]byte)
	defer writeBuffers.Put(pooled)

	unsent := len(batch)
	buf, buffered := (*pooled)[:0], 0
	var err error
	for i := 0; i < len(batch) && err == nil; i++ {
		var fits bool
		if buf, fits = appendFrame(buf, batch[i]); fits {
			buffered++
		} else {
			log.Error("dropped a frame that is too large", "limit", MaxFrameSize)
		}
		batch[i] = nil
		if len(buf) < writeSize && i < len(batch)-1 {
			continue
		}
		if _, err = w.Write(buf); err == nil {
			stats.framesSent.Add(uint64(buffered))
			stats.bytesSent.Add(uint64(len(buf) - buffered*headerSize))
			unsent -= buffered
		}
		if cap(buf) <= 2*writeSize {
			*pooled = buf
		}
		buf, buffered = (*pooled)[:0], 0
	}
	if unsent > 0 {
		stats.framesDropped.Add(uint64(unsent))
	}
	return err
}

// serveLane returns the server for one lane's inbound streams.
func (t *Transport) serveLane(index int) func(network.Stream) error {
	return func(s network.Stream) error {
		l := t.link(s.Conn().RemotePeer())
		return l.readLane(s, &l.lanes[index])
	}
}

// readLane delivers the frames of one stream, which replaces the lane's last.
func (l *link) readLane(s network.Stream, q *lane) error {
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()
	detach := context.AfterFunc(ctx, func() { _ = s.Reset() })
	l.mu.Lock()
	q.stopReader()
	q.stopReader = cancel
	l.mu.Unlock()

	select {
	case q.reader <- struct{}{}:
		defer func() { <-q.reader }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	// A peer that is back must be reported up first, or answers to it are dropped.
	if err := l.await(ctx, func() bool { return !l.suspect && !l.reporting }); err != nil {
		return err
	}
	if !l.t.reached(l.t.started) {
		return context.Cause(l.t.ctx)
	}

	var stall int32
	if !isTCP(s.Conn().RemoteMultiaddr()) {
		stall = 1
	}
	source := &laneSource{stream: s, link: l}
	frames := frameReader{idle: source, paced: readerFunc(source.readPaced)}
	for {
		batch, err := frames.next()
		if errors.Is(err, io.EOF) {
			detach()
			return nil // a flush, which closing our half confirms
		}
		if err != nil {
			return err
		}
		l.stalled.Add(stall)
		l.t.handler.Frames(l.id, batch)
		l.stalled.Add(-stall)
	}
}

// laneSource reads an inbound lane. Its bytes count as a sign of life, because
// on a slow TCP connection heartbeats wait behind them.
type laneSource struct {
	stream      network.Stream
	link        *link
	hasDeadline bool
}

// Read waits for as long as the stream lasts.
func (s *laneSource) Read(b []byte) (int, error) {
	if s.hasDeadline {
		s.hasDeadline = false
		if err := s.stream.SetReadDeadline(time.Time{}); err != nil {
			return 0, err
		}
	}
	return s.noted(s.stream.Read(b))
}

// readPaced fails if nothing arrives within Timing.Stall.
func (s *laneSource) readPaced(b []byte) (int, error) {
	s.hasDeadline = true
	return s.noted(s.link.t.paced(s.stream).Read(b))
}

func (s *laneSource) noted(n int, err error) (int, error) {
	if n > 0 {
		s.link.heard.Store(true)
		if ours := s.link.latest.Load(); ours != nil && ours.conn == s.stream.Conn() {
			ours.heard.Store(true)
		}
	}
	return n, err
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }
