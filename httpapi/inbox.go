package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

const eventStreamType = "text/event-stream"

type inboxAnswer struct {
	Messages []node.Mail `json:"messages"`
	Next     string      `json:"next,omitempty"`
}

func (a *api) inbox(x *exchange) error {
	query := node.InboxQuery{
		After: max(x.query.sequence("after"), x.query.sequence("cursor")),
		Limit: x.query.page().Limit,
		Wait:  x.query.duration("wait"),
	}
	if x.query.err != nil {
		return x.query.err
	}
	if strings.Contains(x.r.Header.Get("Accept"), eventStreamType) {
		return a.follow(x, query)
	}
	mail, more, err := a.node.Inbox(x.ctx, x.name, query)
	if err != nil {
		return err
	}
	answer := inboxAnswer{Messages: mail}
	if more && len(mail) > 0 {
		answer.Next = strconv.FormatUint(mail[len(mail)-1].Seq, 10)
	}
	return x.writeJSON(http.StatusOK, answer)
}

// follow streams a mailbox as server-sent events until the client leaves.
func (a *api) follow(x *exchange, query node.InboxQuery) error {
	if last := x.r.Header.Get("Last-Event-ID"); last != "" {
		var err error
		if query.After, err = strconv.ParseUint(last, 10, 64); err != nil {
			return fault.New(fault.Invalid, "Last-Event-ID must be a sequence number, not %.64q", last)
		}
	}
	// The first page is read before the status goes out, so that it can be an error.
	query.Wait = 0
	mail, _, err := a.node.Inbox(x.ctx, x.name, query)
	if err != nil {
		return err
	}
	x.w.Header().Set("Content-Type", eventStreamType)
	if x.r.Method != http.MethodHead {
		a.stream(x, query, mail)
	}
	return nil
}

// stream sends the first page and all later ones. The request's timeout does not
// apply to those.
func (a *api) stream(x *exchange, query node.InboxQuery, mail []node.Mail) {
	query.Wait = keepAliveEvery
	for ctx := x.r.Context(); x.writeEvents(mail) == nil; {
		if len(mail) > 0 {
			query.After = mail[len(mail)-1].Seq
		}
		var err error
		mail, _, err = a.node.Inbox(ctx, x.name, query)
		if !a.authorized(x.r) {
			err = fault.New(fault.Unauthorized, "the token has been replaced; connect again with the new one")
		}
		switch {
		case ctx.Err() != nil:
			return
		case transient(err) && a.node.Err() == nil:
			pause(ctx)
		case err != nil:
			x.extendWriteDeadline()
			_, _ = fmt.Fprintf(x.w, "event: error\ndata: %s\n\n", newProblem(err).encode())
			return
		}
	}
}

func (x *exchange) writeEvents(mail []node.Mail) error {
	x.extendWriteDeadline()
	if len(mail) == 0 {
		if _, err := fmt.Fprint(x.w, ": no mail\n\n"); err != nil {
			return err
		}
	}
	for _, m := range mail {
		data, err := json.Marshal(m)
		if err == nil {
			_, err = fmt.Fprintf(x.w, "id: %d\ndata: %s\n\n", m.Seq, data)
		}
		if err != nil {
			return err
		}
	}
	return http.NewResponseController(x.w).Flush()
}

// transient reports whether a read that failed may succeed later.
func transient(err error) bool {
	return errors.Is(err, fault.Unavailable) || errors.Is(err, fault.OutcomeUnknown) || errors.Is(err, fault.Overloaded)
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryPause):
	}
}

func (a *api) trim(x *exchange) error {
	through := x.query.sequence("through")
	if x.query.err != nil {
		return x.query.err
	}
	if x.query.values.Get("through") == "" {
		return fault.New(fault.Invalid, "say which messages to remove with ?through=SEQ")
	}
	if err := a.node.Trim(x.ctx, x.name, through); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}
