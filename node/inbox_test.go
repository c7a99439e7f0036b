package node

import (
	"testing"

	"github.com/fpnode/fpnode/internal/limit"
)

func TestAPageOfMailSpansPieces(t *testing.T) {
	t.Parallel()
	n := cluster(t, nil, "a")[0]
	spawn(t, n, "box", Spec{Kind: "mailbox"})
	const perPage = 24
	for range perPage + 2 {
		_, err := n.Call(t.Context(), "box", make([]byte, limit.PageBytes/perPage+1))
		check(t, err)
	}
	for _, c := range []struct {
		query InboxQuery
		last  uint64
		more  bool
	}{
		{InboxQuery{}, perPage, true},
		{InboxQuery{After: 1, Limit: 10}, 11, true},
		{InboxQuery{After: 10}, perPage + 2, false},
	} {
		mail, more, err := n.Inbox(t.Context(), "box", c.query)
		check(t, err)
		if len(mail) != int(c.last-c.query.After) || mail[len(mail)-1].Seq != c.last || more != c.more {
			t.Errorf("%+v gave %d messages, with more=%t", c.query, len(mail), more)
		}
	}
}
