package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/node"
)

const eventStreamType = "text/event-stream"

// follow streams a mailbox as server-sent events until the client leaves.
func (a *api) follow(x *exchange, query node.InboxQuery) error {
	if last := x.r.Header.Get("Last-Event-ID"); last != "" {
		var err error
		if query.After, err = strconv.ParseUint(last, 10, 64); err != nil {
			return fault.New(fault.Invalid, "Last-Event-ID must be a sequence number, not %.64q", last)
		}
	}
	if err := x.park(); err != nil {
		return err
	}
	// The first page is read before the status goes out, so that it can be an error.
	query.Wait = 0
	events, err := a.nextEvents(x.ctx, x, &query)
	if err != nil {
		return err
	}
	x.w.Header().Set("Content-Type", eventStreamType)
	// Or nginx would hold the events back until they filled a buffer.
	x.w.Header().Set("X-Accel-Buffering", "no")
	if x.r.Method != http.MethodHead {
		a.stream(x, query, events)
	}
	return nil
}

// stream sends the first page and all later ones. The request's timeout does not
// apply to those.
func (a *api) stream(x *exchange, query node.InboxQuery, events []byte) {
	query.Wait = keepAliveEvery
	for ctx := x.r.Context(); x.sendEvents(events) == nil; {
		// The page that has gone out must not be kept while the next is awaited.
		events = nil
		err := x.withRoom(ctx, func() (err error) {
			events, err = a.nextEvents(ctx, x, &query)
			return err
		})
		if !a.authorized(x.r) {
			err = fault.New(fault.Unauthorized, "the token has been replaced; connect again with the new one")
		}
		switch {
		case ctx.Err() != nil:
			return
		case transient(err) && a.node.Err() == nil:
			wait.Sleep(ctx, retryPause)
		case err != nil:
			_ = x.sendEvents(fmt.Appendf(nil, "event: error\ndata: %s\n\n", newProblem(err).encode()))
			return
		}
	}
}

// nextEvents reads a page, claims room for its events and moves the query past it.
func (a *api) nextEvents(ctx context.Context, x *exchange, query *node.InboxQuery) ([]byte, error) {
	mail, _, err := a.readMail(ctx, x, *query)
	if err != nil {
		return nil, err
	}
	var events bytes.Buffer
	after, encoder := query.After, json.NewEncoder(&events)
	for _, m := range mail {
		fmt.Fprintf(&events, "id: %d\ndata: ", m.Seq)
		if err := encoder.Encode(m); err != nil {
			return nil, err
		}
		events.WriteByte('\n')
		after = m.Seq
	}
	if err := x.claimRoom(events.Cap(), true); err != nil {
		return nil, err
	}
	query.After = after
	return events.Bytes(), nil
}

func (x *exchange) sendEvents(events []byte) error {
	if len(events) == 0 {
		events = []byte(": no mail\n\n")
	}
	if err := x.send(events); err != nil {
		return err
	}
	err := http.NewResponseController(x.w).Flush()
	x.conn.protect()
	return err
}

// transient reports whether a read that failed may succeed later.
func transient(err error) bool {
	return errors.Is(err, fault.Unavailable) || errors.Is(err, fault.OutcomeUnknown) || errors.Is(err, fault.Overloaded)
}
