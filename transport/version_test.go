package transport

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

func helloOfVersion(version byte, key Secret, from, to peer.ID) []byte {
	h := newHello(key, from, to)
	return append(h[:sha256.Size], version, version)
}

// speakVersion has a host answer every hello of a protocol, and say no more.
func speakVersion(h host.Host, id protocol.ID, key Secret, version byte) {
	h.SetStreamHandler(id, func(s network.Stream) {
		// The other end reports whatever goes wrong here.
		_, _ = io.ReadFull(s, new(hello)[:])
		_, _ = s.Write(helloOfVersion(version, key, h.ID(), s.Conn().RemotePeer()))
		_ = s.Close()
	})
}

// countErrors counts the errors logged from now on that mention all of the words.
func countErrors(t *testing.T, words ...string) *atomic.Int32 {
	pipe, count := golog.NewPipeReader(golog.PipeLevel(golog.LevelError)), new(atomic.Int32)
	t.Cleanup(func() { _ = pipe.Close() })
	go func() {
		for lines := bufio.NewScanner(pipe); lines.Scan(); {
			if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(lines.Text(), word) }) {
				count.Add(1)
			}
		}
	}()
	return count
}

func TestJoinAcrossWireVersionsIsRefused(t *testing.T) {
	t.Parallel()
	for _, version := range []byte{1, wireVersion + 1} {
		h, key := plainHost(t), NewSecret()
		speakVersion(h, joinProtocol, key, version)
		_, err := tryStart(t, Config{Name: "a", Join: &Ticket{ClusterKey: key, Peers: []peer.AddrInfo{*host.InfoFromHost(h)}}})
		if !errors.Is(err, ErrWireVersion) || !strings.Contains(err.Error(), "stop all peers") {
			t.Errorf("version %d: got %v", version, err)
		}
	}
}

func TestMemberOfAnOlderVersionIsRefusedAndLogged(t *testing.T) {
	for name, meet := range map[string]func(*testing.T, host.Host, *testPeer){
		"we call": func(_ *testing.T, old host.Host, a *testPeer) {
			speakVersion(old, heartbeatProtocol, a.clusterKey(), 1)
		},
		"it calls": func(t *testing.T, old host.Host, a *testPeer) {
			s := rawStream(t, old, a, heartbeatProtocol)
			must(s.Write(helloOfVersion(1, a.clusterKey(), old.ID(), a.id)))
			if answer := must(io.ReadAll(s)); string(answer[sha256.Size:]) != "\x02\x02" {
				t.Errorf("it was answered with %x", answer)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, old := start(t, founding("a")), plainHost(t)
			b := start(t, joining("b", a), onHost(old))
			a.awaitLink(t, b.id, true)
			b.shut(t)
			// It is suspect already, so the usual warning will not come again.
			a.awaitLink(t, b.id, false)
			logged := countErrors(t, b.id.String(), "stop all peers")
			meet(t, old, a)
			eventually(t, "the refusal is logged", func() bool { return logged.Load() > 0 })
			if a.Alive(b.id) {
				t.Error("the old member is alive")
			}
		})
	}
}

func TestAMemberOfAnotherClusterIsRefusedAndLogged(t *testing.T) {
	a, b := pair(t)
	b.shut(t)
	a.awaitLink(t, b.id, false)
	logged := countErrors(t, b.id.String(), "another cluster", a.Cluster().ID())

	restored := restarting(b)
	restored.Cluster.Key = restored.Cluster.Key.Derive([]byte("backup"))
	start(t, restored)
	eventually(t, "the refusal is logged", func() bool { return logged.Load() > 0 })
	if a.Alive(b.id) {
		t.Error("the peer of another cluster is alive")
	}

	// The true member gets through, although its twin keeps calling.
	b = start(t, restarting(b))
	a.reach(t, b, "welcome back")
}
