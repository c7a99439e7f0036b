package transport

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
)

// writeLog records the size of each write.
type writeLog struct {
	bytes.Buffer
	sizes []int
}

func (w *writeLog) Write(b []byte) (int, error) {
	w.sizes = append(w.sizes, len(b))
	return w.Buffer.Write(b)
}

func TestBatchIsOneWriteAndOneRead(t *testing.T) {
	var stream writeLog
	if err := writeBatch(&stream, slices.Repeat([]Frame{bytesFrame("frame")}, 1000), new(counters)); err != nil {
		t.Fatal(err)
	}
	frames := must((&frameReader{idle: &stream}).next())
	if len(stream.sizes) != 1 || len(frames) != 1000 {
		t.Fatalf("%d writes, and %d frames in the first read", len(stream.sizes), len(frames))
	}
	if cap(frames[0]) != len(frames[0]) {
		t.Error("appending to a frame would overwrite the next")
	}
}

func TestFalseLengthCostsLittle(t *testing.T) {
	const arrived = 3 << 20
	for declared, want := range map[uint32]error{MaxFrameSize: io.ErrUnexpectedEOF, MaxFrameSize + 1: ErrTooLarge} {
		stream := bytes.NewReader(append(binary.BigEndian.AppendUint32(nil, declared), make([]byte, arrived)...))
		largest := 0
		watched := readerFunc(func(b []byte) (int, error) {
			largest = max(largest, len(b))
			return stream.Read(b)
		})
		if _, err := (&frameReader{idle: watched, paced: watched}).next(); !errors.Is(err, want) || largest > growthFactor*arrived {
			t.Errorf("length %d: %v, with a buffer of %d bytes", declared, err, largest)
		}
	}
}

// slowStream takes so long over each write that the deadline is due for renewal.
type slowStream struct {
	network.Stream
	paced     *pacedStream
	deadlines int
}

func (s *slowStream) SetWriteDeadline(time.Time) error {
	s.deadlines++
	return nil
}

func (s *slowStream) Write(b []byte) (int, error) {
	s.paced.renewed = s.paced.renewed.Add(-s.paced.stall / 2)
	return len(b), nil
}

func TestProgressRenewsTheDeadline(t *testing.T) {
	slow := new(slowStream)
	slow.paced = &pacedStream{stream: slow, stall: time.Hour}
	if n := must(slow.paced.Write(make([]byte, 5*writeSize))); n != 5*writeSize || slow.deadlines != 5 {
		t.Errorf("wrote %d bytes under %d deadlines, want one for each part", n, slow.deadlines)
	}
}

func TestStalledTransferEndsTheSession(t *testing.T) {
	t.Parallel()
	a, b, _ := gatedPair(t, func([]byte) bool { return true }, noTimeouts, func(p *testPeer) { p.config.Timing.Stall = time.Second })
	for range 40 {
		a.Send(b.id, bytesFrame(make([]byte, bulkThreshold)))
	}
	eventually(t, "there is a new session", func() bool { return slices.Equal(a.linkEvents(b.id), []bool{true, true}) })
}

func FuzzFrameReader(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02hi\x00\x00\x00\x00\x00\x00\x00\x09cut"), uint16(3))
	f.Add([]byte("\xff\xff\xff\xff"), uint16(0))
	f.Add(append([]byte("\x00\x01\x00\x00"), make([]byte, readSize+8)...), uint16(999))
	f.Fuzz(func(t *testing.T, data []byte, step uint16) {
		source := bytes.NewReader(data)
		trickle := readerFunc(func(b []byte) (int, error) { return source.Read(b[:min(len(b), int(step)+1)]) })
		reader := frameReader{idle: trickle, paced: trickle}
		var got, want [][]byte
		for frames, err := reader.next(); err == nil; frames, err = reader.next() {
			got = append(got, frames...)
		}
		plain := bytes.NewReader(data)
		for frame, err := readBlob(plain, len(data)); err == nil; frame, err = readBlob(plain, len(data)) {
			want = append(want, frame)
		}
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("read %q, want %q", got, want)
		}
	})
}

func FuzzMessages(f *testing.F) {
	m := Member{ID: newID(), Name: "a", Addrs: []ma.Multiaddr{ma.StringCast(anyTCP)}, Labels: map[string]string{"k": "v"}, Version: 1}
	for _, seed := range []message{
		&greeting{Member: m, Interval: time.Second},
		&welcome{Expulsion: []Member{m}},
		&admission{Redundancy: 3, Members: []Member{m}, Secrets: NewCluster(3).Secrets},
		&rumour{Verdict: &verdict{ID: m.ID}},
	} {
		f.Add(must(json.Marshal(seed)))
	}
	f.Add(bytes.Replace(must(json.Marshal(rosterMessage{Members: []Member{m}})), []byte(`"`+anyTCP+`"`), []byte("null"), 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, into := range []message{new(greeting), new(welcome), new(application), new(admission), new(rumour)} {
			if decodeMessage(data, into) == nil && writeMessage(io.Discard, into) != nil {
				t.Fatalf("%T was accepted but cannot be encoded", into)
			}
		}
		var heard, stored rosterMessage
		if decodeMessage(data, &heard) != nil {
			return
		}
		r := new(roster).with(heard.Members).withSecrets(heard.Secrets)
		err := decodeMessage(must(json.Marshal(rosterMessage{r.members, r.secrets})), &stored)
		if err != nil || new(roster).with(stored.Members).withSecrets(stored.Secrets).digest != r.digest {
			t.Fatalf("%v does not survive being stored: %v", r.members, err)
		}
	})
}

func FuzzHelloAndReply(f *testing.F) {
	secret, a, b := NewSecret(), newID(), newID()
	f.Add(make([]byte, len(hello{})))
	f.Add([]byte("\x01two\nlines"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var sent bytes.Buffer
		if answerHello(duplex{bytes.NewReader(data), &sent}, secret, a, b) == nil || len(bytes.Trim(sent.Bytes(), "\x00")) > 0 {
			t.Fatalf("a hello without the secret was answered %x", sent.Bytes())
		}
		if _, err := decodeReply(data); err != nil && bytes.ContainsAny([]byte(err.Error()), "\n\x1b") {
			t.Fatalf("a peer's text is not quoted in %q", err)
		}
	})
}
