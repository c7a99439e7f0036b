package system

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libp2ppeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

const (
	streamProtocol = "/fpnode-bench/1"
	streamBuffer   = 64 << 10
)

// Libp2p is one long-lived stream over TCP, Noise and yamux.
func Libp2p(g *party.Group) (Rig, error) {
	sender, receiver, err := pair(g, load.Receivers{}, listenStream, dialStream)
	return &remote{sender, receiver, driveStream, streamHandled, []counter{{sender, streamCounts}, {receiver, streamCounts}}}, err
}

// streamEnd is either end. A message is a varint and a body: the varint holds the
// body's length, above a bit that asks for a one-byte answer.
type streamEnd struct {
	stream           network.Stream
	out              *bufio.Writer
	answer           [1]byte
	received, writes atomic.Uint64
}

var (
	listenStream  = party.Define((*streamEnd).listen)
	dialStream    = party.Define((*streamEnd).dial)
	driveStream   = party.Define((*streamEnd).drive)
	streamHandled = party.Define((*streamEnd).handled)
	streamCounts  = party.Define((*streamEnd).counts)
)

func bareHost() (host.Host, error) {
	return libp2p.New(
		libp2p.ListenAddrStrings(loopbackTCP),
		libp2p.Transport(tcp.NewTCPTransport),
		libp2p.Security(noise.ID, noise.New),
		libp2p.ResourceManager(&network.NullResourceManager{}),
		libp2p.DisableMetrics(),
		libp2p.DisableRelay(),
	)
}

func (e *streamEnd) listen(load.Receivers) (string, error) {
	h, err := bareHost()
	if err != nil {
		return "", err
	}
	h.SetStreamHandler(streamProtocol, e.receive)
	return fmt.Sprintf("%s/p2p/%s", h.Addrs()[0], h.ID()), nil
}

// receive resets the stream at any error, which fails the sender's run.
func (e *streamEnd) receive(stream network.Stream) {
	defer func() { _ = stream.Reset() }()
	in := bufio.NewReaderSize(stream, streamBuffer)
	for {
		header, err := binary.ReadUvarint(in)
		if err != nil {
			return
		}
		if _, err := in.Discard(int(header >> 1)); err != nil {
			return
		}
		e.received.Add(1)
		if header&1 == 1 {
			e.writes.Add(1)
			if _, err := stream.Write(e.answer[:]); err != nil {
				return
			}
		}
	}
}

func (e *streamEnd) dial(d destination) (party.None, error) {
	h, err := bareHost()
	if err != nil {
		return party.None{}, err
	}
	receiver, err := libp2ppeer.AddrInfoFromString(d.Address)
	if err != nil {
		return party.None{}, err
	}
	if err := h.Connect(context.Background(), *receiver); err != nil {
		return party.None{}, err
	}
	e.stream, err = h.NewStream(context.Background(), receiver.ID, streamProtocol)
	e.out = bufio.NewWriterSize(e, streamBuffer)
	return party.None{}, err
}

func (e *streamEnd) Write(frame []byte) (int, error) {
	e.writes.Add(1)
	return e.stream.Write(frame)
}

func (e *streamEnd) drive(plan load.Plan) (load.Result, error) {
	return load.Drive(e, plan, load.Receivers{}, load.Sparsely)
}

func (e *streamEnd) Send(_ int, message load.Message, confirm bool) error {
	header := uint64(len(message.Body)) << 1
	if confirm {
		header |= 1
	}
	// The writer keeps its first error for later calls.
	_, _ = e.out.Write(binary.AppendUvarint(e.out.AvailableBuffer(), header))
	if _, err := e.out.Write(message.Body); err != nil || !confirm {
		return err
	}
	return e.out.Flush()
}

func (e *streamEnd) Await(int) error {
	_, err := io.ReadFull(e.stream, e.answer[:])
	return err
}

func (e *streamEnd) handled(party.None) (uint64, error) { return e.received.Load(), nil }
func (e *streamEnd) counts(party.None) (Counts, error)  { return Counts{Frames: e.writes.Load()}, nil }
