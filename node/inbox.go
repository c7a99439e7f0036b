package node

import (
	"context"
	"errors"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// Mail is one message in a mailbox.
type Mail struct {
	Seq uint64 `json:"seq"`
	// From is the agent or the peer that sent it.
	From string `json:"from"`
	Body []byte `json:"body"`
	// Traceparent is the one that came with it, if any.
	Traceparent string `json:"traceparent,omitempty"`
}

// InboxQuery selects a page of a mailbox.
type InboxQuery struct {
	// After skips the messages up to this sequence number.
	After uint64
	// Limit is as in Page. A page also ends after 8 MiB.
	Limit int
	// Wait is how long to wait for mail if there is none, up to MaxWait or the
	// context's deadline. When it runs out, the page is empty.
	Wait time.Duration
}

// Inbox reads a page of an agent of the kind "mailbox", and reports whether more
// messages follow. They stay there until Trim removes them.
func (n *Node) Inbox(ctx context.Context, name string, query InboxQuery) (mail []Mail, more bool, err error) {
	// The plain read comes first, so that a time-out of the waiting one means
	// that there is no mail rather than no mailbox.
	mail, more, err = n.read(ctx, name, query, false)
	if err != nil || len(mail) > 0 || query.Wait <= 0 {
		return mail, more, err
	}
	return n.AwaitMail(ctx, name, query)
}

// AwaitMail is Inbox for a caller that has just found the mailbox to have no mail. It
// saves a read, and returns an empty page too if the mailbox does not answer in time.
func (n *Node) AwaitMail(ctx context.Context, name string, query InboxQuery) (mail []Mail, more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, min(query.Wait, MaxWait))
	defer cancel()
	mail, more, err = n.read(ctx, name, query, true)
	if errors.Is(err, context.DeadlineExceeded) {
		return []Mail{}, false, nil
	}
	return mail, more, err
}

// read makes up a page from the pieces in which the mailbox answers.
func (n *Node) read(ctx context.Context, name string, query InboxQuery, wait bool) ([]Mail, bool, error) {
	count, err := pageSize(query.Limit)
	if err != nil {
		return nil, false, err
	}
	mail, more, size := []Mail{}, true, 0
	room := func() bool { return len(mail) < count && size < limit.PageBytes }
	for read := (wire.Read{After: query.After, Wait: wait}); more && room(); read.Wait = false {
		read.Limit = uint64(count - len(mail))
		result, err := n.submit(ctx, site.Request{Name: name, Op: site.Read(read)}).outcome()
		if err != nil && len(mail) == 0 {
			return nil, false, err
		} else if err != nil {
			// The next read will tell.
			break
		}
		for _, m := range result.Page.Mail {
			if !room() {
				return mail, true, nil
			}
			mail = append(mail, Mail{Seq: m.Seq, From: m.From, Body: append([]byte{}, m.Body...), Traceparent: m.Traceparent})
			read.After, size = m.Seq, size+len(m.From)+len(m.Body)+len(m.Traceparent)
		}
		more = result.Page.More
	}
	return mail, more, nil
}

// Trim removes a mailbox's messages up to and including a sequence number.
func (n *Node) Trim(ctx context.Context, name string, through uint64) error {
	_, err := n.submit(ctx, site.Request{Name: name, Op: site.Trim{Through: through}}).outcome()
	return err
}

func pageSize(limit int) (int, error) {
	switch {
	case limit < 0:
		return 0, fault.New(fault.Invalid, "a page cannot have a limit of %d items", limit)
	case limit == 0:
		return defaultPageItems, nil
	default:
		return min(limit, maxPageItems), nil
	}
}
