package transport

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// wireVersion covers all that passes between peers, frames included. Peers talk only
// if theirs are equal.
const wireVersion = 2

// hello is the first thing that each end of every stream sends: a proof, then
// the wire version twice, which version 1 reads as a range. Its layout is the same in
// all versions, so that each can name the cause of a refusal.
//
// The proof is a MAC, under the cluster's key, of the sender's ID and then the
// receiver's. libp2p has authenticated both, so a proof is worthless on any other
// connection and in the other direction. That is why it needs no nonce and no
// extra round trip.
type hello [sha256.Size + 2]byte

func newHello(key Secret, from, to peer.ID) hello {
	return hello(append(prove("hello", key, from, to), wireVersion, wireVersion))
}

// prove shows to one peer that another knows a secret, without giving it away.
func prove(purpose string, secret Secret, from, to peer.ID) []byte {
	mac := hmac.New(sha256.New, secret[:])
	mac.Write(fmt.Appendf(nil, "fpnode %s %d:%s %d:%s", purpose, len(from), string(from), len(to), string(to)))
	return mac.Sum(nil)
}

func (h hello) proves(key Secret, from, to peer.ID) bool {
	want := newHello(key, from, to)
	return hmac.Equal(h[:sha256.Size], want[:sha256.Size])
}

func (h hello) checkVersion() error {
	if theirs := h[sha256.Size]; theirs != wireVersion {
		return fmt.Errorf("%w: the peer speaks version %d and we speak %d; stop all peers for this upgrade, then start them all on the newer release",
			ErrWireVersion, theirs, wireVersion)
	}
	return nil
}

// logRefusal reports a failed hello once for each member, until that has a session again.
// The warning about a suspect will not do, since a member is suspect before it is upgraded
// or restored.
func (t *Transport) logRefusal(conn network.Conn, err error) {
	id := conn.RemotePeer()
	l, name := t.link(id), t.roster.Load().byID[id].Name
	switch {
	case errors.Is(err, ErrWireVersion) && l == nil:
		log.Error("refused a newcomer of another release", "id", id, "err", err)
	case errors.Is(err, ErrWireVersion) && !l.refused.Swap(true):
		log.Error("refused a member of another release", "peer", name, "id", id, "err", err)
	case errors.Is(err, ErrWrongSecret) && l != nil && !l.refused.Swap(true):
		log.Error("refused a peer that has a member's identity but belongs to another cluster, as one restored from a backup does",
			"peer", name, "id", id, "addr", conn.RemoteMultiaddr(), "cluster", t.Cluster().ID())
	}
}

// dropImpostor gets rid of a connection that failed the hello, and of the addresses that
// came with it. Its identity may be that of a member too, whose dials it would capture.
func (t *Transport) dropImpostor(conn network.Conn) {
	t.ranker.prefer(conn.RemotePeer(), nil)
	if t.ownsHost {
		_ = conn.Close()
		t.host.Peerstore().ClearAddrs(conn.RemotePeer())
	}
}

// offerHello is the part of the peer that opened the stream.
func offerHello(stream io.ReadWriter, key Secret, self, remote peer.ID) error {
	ours := newHello(key, self, remote)
	if _, err := stream.Write(ours[:]); err != nil {
		return err
	}
	var theirs hello
	if _, err := io.ReadFull(stream, theirs[:]); err != nil {
		return err
	}
	if !theirs.proves(key, remote, self) {
		return ErrWrongSecret
	}
	return theirs.checkVersion()
}

// answerHello is the part of the peer that accepted the stream. A wrong proof
// is answered with zeros, so that the other end can name the cause.
func answerHello(stream io.ReadWriter, key Secret, self, remote peer.ID) error {
	_, err := answerHelloUnder(stream, []Secret{key}, self, remote)
	return err
}

// answerHelloUnder accepts any of keys, and returns which one was proved.
func answerHelloUnder(stream io.ReadWriter, keys []Secret, self, remote peer.ID) (int, error) {
	var ours, theirs hello
	if _, err := io.ReadFull(stream, theirs[:]); err != nil {
		return 0, err
	}
	verdict := ErrWrongSecret
	proved := slices.IndexFunc(keys, func(key Secret) bool { return theirs.proves(key, remote, self) })
	if proved >= 0 {
		ours, verdict = newHello(keys[proved], self, remote), theirs.checkVersion()
	}
	if _, err := stream.Write(ours[:]); err != nil {
		return 0, err
	}
	return proved, verdict
}
