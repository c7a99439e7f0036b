package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

// ErrClosed matches what Err returns after Close, or after the peer has left.
var ErrClosed = errors.New("the peer is closed")

var errLeft = fmt.Errorf("%w: it has left the cluster", ErrClosed)

// refusal is the answer of a node that has stopped, or is closing.
func (n *Node) refusal() error {
	cause := cmp.Or(n.Err(), ErrClosed)
	if !errors.Is(cause, ErrClosed) {
		return fault.New(fault.Unavailable, "the peer has stopped: %v", cause)
	}
	return fault.New(fault.Unavailable, "%v", cause)
}

// startFailure gives an error of the transport its code and its remedy.
func startFailure(err error) error {
	var code fault.Code
	var remedy string
	switch {
	case errors.Is(err, transport.ErrBadTicket):
		code, remedy = fault.Invalid, "`fpnode ticket` on a member prints one"
	case errors.Is(err, transport.ErrWrongSecret), errors.Is(err, transport.ErrRevoked):
		code, remedy = fault.Unauthorized, "get a new ticket from a member with `fpnode ticket`"
	case errors.Is(err, transport.ErrWeakSecret):
		code, remedy = fault.Invalid, "make one with `openssl rand -hex 32`"
	case errors.Is(err, transport.ErrSecretDiffers), errors.Is(err, transport.ErrSecretReplaced):
		code, remedy = fault.Unauthorized, "all peers need the same --secret, for which a new ticket from `fpnode ticket` on a member will do"
	case errors.Is(err, transport.ErrNameTaken):
		code, remedy = fault.NameTaken, "choose another name"
	case errors.Is(err, transport.ErrLeft):
		code, remedy = fault.Conflict, "join again with an empty folder"
	case errors.Is(err, transport.ErrUnreachable):
		code, remedy = fault.Unavailable, "check that the other peers run, and listen on addresses that this machine can reach"
	case errors.Is(err, swarm.ErrNoTransport):
		code, remedy = fault.Invalid, "use TCP or QUIC, as in /ip4/0.0.0.0/tcp/7701 or /ip4/0.0.0.0/udp/7701/quic-v1"
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		code, remedy = fault.Unavailable, "the start was cut short, and is safe to repeat"
	default:
		return err
	}
	return wait.WithCause(fault.New(code, "%v; %s", err, remedy), err)
}
