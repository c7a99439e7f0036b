package tests

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

// firstEvent reads the ID of the first event after a position.
func (p *peer) firstEvent(mailbox string, after int) (id string) {
	p.t.Helper()
	e := p.endpoint.Load()
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, e.URL+agentPath(mailbox, "/inbox"), nil)
	must(p.t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + e.Token}, "Accept": {"text/event-stream"}, "Last-Event-Id": {fmt.Sprint(after)}}
	response, err := p.client.Do(request)
	must(p.t, err)
	defer func() { _ = response.Body.Close() }()
	line, err := bufio.NewReader(response.Body).ReadString('\n')
	must(p.t, err)
	return strings.TrimSpace(strings.TrimPrefix(line, "id:"))
}

func (p *peer) mailAfter(mailbox string, after int) []mail {
	p.t.Helper()
	return get[struct{ Messages []mail }](p, agentPath(mailbox, "/inbox", fmt.Sprint("after=", after))).Messages
}

func TestPositionInAnEarlierMailboxSkipsAndRemovesNoMail(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	host, entry := c.peers[0], c.peers[1]
	const old, fresh = 3, 4
	for i := range old {
		host.expectReply("jobs", fmt.Sprint("old", i), i+1, "kind=mailbox")
	}
	var printed transcript
	defer startProcess(t, &printed, "recv", "jobs", "--follow", "--remove", "--dir", entry.dir).kill()
	awaitEmpty := func() {
		eventually(t, func() error {
			if left := host.mailAfter("jobs", 0); len(left) > 0 {
				return fmt.Errorf("the reader has left %v, and printed %q", left, printed.String())
			}
			return nil
		})
	}
	awaitEmpty()

	entry.kill()
	host.stop("jobs")
	for i := range fresh {
		host.trySend("jobs", fmt.Sprint("new", i), "kind=mailbox").expect(http.StatusOK)
	}
	host.request("DELETE", agentPath("jobs", "/inbox", fmt.Sprint("through=", old)), nil).expect(http.StatusNoContent)
	unread := host.mailAfter("jobs", old)
	if len(unread) != fresh {
		t.Fatalf("after the old position come only %v", unread)
	}
	if id := host.firstEvent("jobs", old); id != fmt.Sprint(unread[0].Seq) {
		t.Errorf("the stream resumes at %q, and the mail at %d", id, unread[0].Seq)
	}

	// A mailbox on a peer whose clock was ahead would have given out such a position.
	ahead := fmt.Sprint(time.Now().Add(time.Hour).UnixMicro())
	for _, a := range []answer{
		host.request("GET", agentPath("jobs", "/inbox", "after="+ahead), nil),
		host.request("GET", agentPath("jobs", "/inbox"), nil, "Accept: text/event-stream", "Last-Event-ID: "+ahead),
		host.request("DELETE", agentPath("jobs", "/inbox", "through="+ahead), nil),
	} {
		a.refused(http.StatusConflict, "conflict", "from the start")
	}
	host.fpnode("recv", "jobs", "--remove", "--after", ahead).fails(1, "from the start")

	c.restart(entry)
	printed.await(t, "new0\nnew1\nnew2\nnew3\n")
	awaitEmpty()
}
