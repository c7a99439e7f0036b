package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// A read takes a turn, builds its page, and claims room for it. If there is none it
// drops the page, so that it holds no memory while it waits, and builds it again.

// holdings is what an exchange has of the things that all requests share.
type holdings struct {
	endTurn func()
	claim   *claim
	// parked is set once the request counts among those that wait at length.
	parked bool
}

// noRoom is the size of an answer that the budget cannot take yet.
type noRoom int

func (size noRoom) Error() string { return fmt.Sprintf("no room for an answer of %d bytes", int(size)) }

// withRoom runs answer until it does not lack room. One that fails keeps nothing.
func (x *exchange) withRoom(ctx context.Context, answer func() error) error {
	for {
		err := answer()
		if err == nil {
			return nil
		}
		x.release()
		size, lacking := errors.AsType[noRoom](err)
		if !lacking {
			return err
		}
		if err := x.awaitRoom(ctx, int(size)); err != nil {
			return err
		}
	}
}

func (x *exchange) awaitRoom(ctx context.Context, size int) error {
	if err := x.park(); err != nil {
		return err
	}
	ctx, cancel := bounded(ctx)
	defer cancel()
	if x.claim = x.api.budget.awaitClaim(ctx, size); x.claim == nil {
		return fault.New(fault.Overloaded, "this peer holds %d MiB of answers that clients have not read; try again shortly", unreadPageBytes>>20)
	}
	return nil
}

// takeTurn comes before a page is built. The turn lasts until the page has room.
func (x *exchange) takeTurn(ctx context.Context, source string) error {
	if x.endTurn = x.api.turns.take(ctx, source); x.endTurn == nil {
		return fault.New(fault.Unavailable, "the time ran out behind earlier reads of %.300q", source)
	}
	return nil
}

// park comes before a wait that may be long.
func (x *exchange) park() error {
	if x.parked = x.parked || x.conn.park(); !x.parked {
		return fault.New(fault.Overloaded, "this peer has no connection to spare for another request that waits; try again shortly, or raise its limit of open files")
	}
	return nil
}

// claimRoom comes between building an answer and send. Only one that can be built
// again may lack room.
func (x *exchange) claimRoom(size int, repeatable bool) error {
	if x.claim != nil && size <= x.claim.size {
		x.releaseTurn()
		return nil
	}
	x.release()
	switch {
	case size <= smallBytes:
	case !repeatable:
		x.claim = x.api.budget.forceClaim(size)
	default:
		if x.claim = x.api.budget.tryClaim(size); x.claim == nil {
			return noRoom(size)
		}
	}
	return nil
}

// send writes in chunks, so that a slow reader can be told from one that has stalled.
func (x *exchange) send(body []byte) error {
	defer x.release()
	x.extendWriteDeadline()
	if x.claim != nil {
		control := http.NewResponseController(x.w)
		x.api.budget.begin(x.claim, func() error { return control.SetWriteDeadline(time.Unix(1, 0)) })
	}
	for chunk := range slices.Chunk(body, smallBytes) {
		x.conn.awaitClient()
		if _, err := x.w.Write(chunk); err != nil {
			return err
		}
		if x.claim != nil {
			x.api.budget.advance(x.claim)
		}
	}
	return nil
}

func (x *exchange) releaseTurn() {
	if x.endTurn != nil {
		x.endTurn()
		x.endTurn = nil
	}
}

// release gives back the turn and the room.
func (x *exchange) release() {
	x.releaseTurn()
	if x.claim != nil {
		x.api.budget.release(x.claim)
		x.claim = nil
	}
}

// finish gives back all that the request holds.
func (x *exchange) finish() {
	x.release()
	if x.parked {
		x.conn.unpark()
	}
	x.conn.awaitClient()
}

// bounded gives a wait the limits that the node gives its own.
func bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, set := ctx.Deadline(); set {
		return context.WithTimeout(ctx, node.MaxWait)
	}
	return context.WithTimeout(ctx, node.DefaultWait)
}
