package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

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
	if wantsStream(x.r.Header) {
		return a.follow(x, query)
	}
	mail, more, err := a.readMail(x.ctx, x, query)
	if err != nil {
		return err
	}
	answer := inboxAnswer{Messages: mail}
	if more && len(mail) > 0 {
		answer.Next = strconv.FormatUint(mail[len(mail)-1].Seq, 10)
	}
	return x.writeJSON(http.StatusOK, answer)
}

// readMail is node.Inbox in turns, of which it keeps one for the page that it returns.
func (a *api) readMail(ctx context.Context, x *exchange, query node.InboxQuery) ([]node.Mail, bool, error) {
	if err := x.takeTurn(ctx, "mailbox "+x.name); err != nil {
		return nil, false, err
	}
	now := query
	now.Wait = 0
	mail, more, err := a.node.Inbox(ctx, x.name, now)
	if err != nil || len(mail) > 0 || query.Wait <= 0 {
		return mail, more, err
	}
	x.release()
	if err := x.park(); err != nil {
		return nil, false, err
	}
	// Those that wait for the same message take turns too, or it would be copied for
	// all of them at once.
	ctx, cancel := context.WithTimeout(ctx, min(query.Wait, node.MaxWait))
	defer cancel()
	if err = x.takeTurn(ctx, fmt.Sprintf("mail after %v in %s", query.After, x.name)); err == nil {
		mail, more, err = a.node.AwaitMail(ctx, x.name, query)
	}
	if err != nil && (errors.Is(err, context.DeadlineExceeded) || errors.Is(ctx.Err(), context.DeadlineExceeded)) {
		return []node.Mail{}, false, nil
	}
	return mail, more, err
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
