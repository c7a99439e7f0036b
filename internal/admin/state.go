package admin

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/agentfile"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/transport"
)

// To read an agent, a peer routes it a query, which finds it as any message would. The host keeps
// that moment, and the peer then fetches what it asked for from there, wherever the agent goes.

// chunk is the next bytes of a capture.
type chunk struct {
	Bytes []byte
	Last  bool
	// Gone is set if the host does not have the capture, or its store did not have the agent.
	Gone  bool
	Fault *fault.Error
}

var (
	readCapture = command("read-capture", func(s *Service, _ context.Context, _ peer.ID, id uint64) (chunk, error) {
		return s.nextChunk(id), nil
	})
	dropCapture = query("drop-capture", func(s *Service, id uint64) (bool, error) {
		s.Captures.drop(id)
		return true, nil
	})
)

func (s *Service) nextChunk(id uint64) chunk {
	from := s.Captures.reader(id, s.writeCapture)
	if from == nil {
		return chunk{Gone: true}
	}
	var next bytes.Buffer
	_, err := io.CopyN(&next, from, chunkBytes)
	if err == nil {
		return chunk{Bytes: next.Bytes()}
	}
	s.Captures.drop(id)
	refusal, known := errors.AsType[*fault.Error](err)
	switch {
	case errors.Is(err, io.EOF):
		return chunk{Bytes: next.Bytes(), Last: true}
	case errors.Is(err, agentfile.ErrAbsent), errors.Is(err, io.ErrClosedPipe):
		return chunk{Gone: true}
	case known:
		return chunk{Fault: refusal}
	default:
		return chunk{Fault: fault.New(fault.Unavailable, "the agent's host cannot read it: %v", err)}
	}
}

func (s *Service) writeCapture(ctx context.Context, c *capture, out io.Writer) (err error) {
	var state *agentfile.State
	if c.Volatile != nil {
		state = agentfile.InMemory(c.Name, c.Volatile)
	} else if state, err = agentfile.Stored(c.snapshot, c.Name, c.Birth); err != nil {
		return err
	}
	if state.Author != c.Stay {
		// Its group has gone on, and may not have all of this yet.
		return agentfile.ErrAbsent
	}
	switch c.Query.Scope {
	case wire.Whole:
		return agentfile.Write(out, state, c.taken, func(kind string) ([]byte, error) { return s.wholeModule(ctx, kind) })
	case wire.OneFolder:
		return writeFolder(out, state, c.Query.Folder)
	default:
		summary, err := summarize(c.Capture, state)
		if err != nil {
			return err
		}
		return gob.NewEncoder(out).Encode(summary)
	}
}

func (s *Service) wholeModule(ctx context.Context, kind string) ([]byte, error) {
	if module, _, err := s.Library.Part(kind, 0, limit.ModuleBytes); err == nil && wasm.KindOf(module) == kind {
		return module, nil
	}
	return s.FetchModule(ctx, kind, 0)
}

func writeFolder(out io.Writer, state *agentfile.State, folder string) error {
	var written error = fault.New(fault.NotFound, "agent %q has no folder %.64q; `fpnode inspect` lists those that it has", state.Header.Name, folder)
	err := state.Parts(wire.FolderPart, folder, func(name string, contents []byte) bool {
		if name == folder && !agentfile.Reserved(name) {
			_, written = out.Write(contents)
		}
		return false
	})
	if err != nil {
		return err
	}
	return written
}

// Capture returns what a query asks of one moment of an agent. ctx bounds the wait for the first
// bytes, and must have a deadline. Each later read waits at most chunkWait.
func (s *Service) Capture(ctx context.Context, name string, q wire.Capture) (io.ReadCloser, error) {
	r, err := s.capture(ctx, name, q)
	if err != nil {
		return nil, err
	}
	return r, nil
}

func (s *Service) capture(ctx context.Context, name string, q wire.Capture) (*captureReader, error) {
	for {
		found, err := s.Submit(ctx, site.Request{Name: name, Op: site.Capture(q)})()
		if err != nil {
			return nil, err
		}
		holder := s.Members().Member(found.Host)
		if holder == nil || len(found.Reply) != 8 {
			return nil, fault.New(fault.Unavailable, "the host of agent %q gave an answer that cannot be read", name)
		}
		r := &captureReader{service: s, agent: name, holder: *holder, id: binary.BigEndian.Uint64(found.Reply)}
		again, err := r.fetch(ctx)
		if err == nil {
			return r, nil
		}
		// Its host may have failed since, and another may have the agent.
		if !again || !wait.Sleep(ctx, pollEvery) {
			return nil, wait.Explain(ctx, err)
		}
	}
}

type captureReader struct {
	service *Service
	agent   string
	holder  transport.Member
	id      uint64
	unread  []byte
	// err follows the bytes that are unread. The host has then dropped the capture, or will.
	err error
}

// fetch reports whether a new capture might do better.
func (r *captureReader) fetch(ctx context.Context) (again bool, _ error) {
	next, err := readCapture.ask(ctx, r.service, r.holder.ID, r.id)
	switch {
	case err != nil:
		return true, fault.New(fault.Unavailable, "peer %s stopped answering while agent %q was read there: %v", r.holder.Name, r.agent, err)
	case next.Gone:
		return true, fault.New(fault.Unavailable, "peer %s has given up the reading of agent %q; it keeps one for %v between reads", r.holder.Name, r.agent, captureIdle)
	case next.Fault != nil:
		return false, next.Fault
	case next.Last:
		r.err = io.EOF
	}
	r.unread = next.Bytes
	return false, nil
}

func (r *captureReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		ctx, cancel := context.WithTimeout(context.Background(), chunkWait)
		defer cancel()
		if _, err := r.fetch(ctx); err != nil {
			r.err = err
		}
	}
	if len(r.unread) == 0 {
		return 0, r.err
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *captureReader) Close() error {
	if r.err == nil {
		// If this is lost, the capture expires.
		_, _ = dropCapture.ask(context.Background(), r.service, r.holder.ID, r.id)
	}
	r.unread, r.err = nil, io.ErrClosedPipe
	return nil
}
