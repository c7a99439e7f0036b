//go:build unix

package tests

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func (p *peer) dial() net.Conn {
	p.t.Helper()
	conn, err := new(net.Dialer).DialContext(p.t.Context(), "tcp", strings.TrimPrefix(p.endpoint.Load().URL, "http://"))
	must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close() })
	must(p.t, conn.(*net.TCPConn).SetReadBuffer(4096))
	must(p.t, conn.SetDeadline(time.Now().Add(2*patience)))
	return conn
}

// askMany sends one request on each of many connections, and reads nothing. The rest
// is more headers and the body, if any.
func (p *peer) askMany(count int, line, rest string) (answers []*bufio.Reader) {
	p.t.Helper()
	for range count {
		conn := p.dial()
		_, err := fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\n%s", line, p.endpoint.Load().Token, cmp.Or(rest, "\r\n"))
		must(p.t, err)
		answers = append(answers, bufio.NewReader(conn))
	}
	return answers
}

// readUntil reads each answer no further than the text.
func readUntil(t testing.TB, answers []*bufio.Reader, text string) {
	t.Helper()
	for _, answer := range answers {
		for read := []byte{}; !bytes.HasSuffix(read, []byte(text)); {
			b, err := answer.ReadByte()
			if read = append(read, b); err != nil {
				t.Fatalf("an answer ends before %q: %v\n%.300s", text, err, read)
			}
		}
	}
}

func TestUnreadAnswersAreBounded(t *testing.T) {
	t.Parallel()
	const readers, stream = 64, "Accept: text/event-stream\r\n\r\n"
	large := bytes.Repeat([]byte("x"), 8<<20)
	post := func(p *peer, agent string) answer {
		return p.request("POST", agentPath(agent, "/messages", "kind="+agent), large).expect(http.StatusOK)
	}
	for name, stall := range map[string]func(p *peer){
		"pages": func(p *peer) {
			post(p, "mailbox")
			readUntil(p.t, p.askMany(readers, "GET /v1/agents/mailbox/inbox", ""), "200 OK")
		},
		"events": func(p *peer) {
			p.spawn("mailbox", "mailbox")
			streams := p.askMany(readers, "GET /v1/agents/mailbox/inbox", stream)
			readUntil(p.t, streams, ": no mail")
			post(p, "mailbox")
			readUntil(p.t, streams, "data:")
		},
		"letters": func(p *peer) {
			must(p.t, p.sendAsync("counter", string(large), "kind=counter"))
			p.awaitLetters(1)
			readUntil(p.t, p.askMany(readers, "GET /v1/dead-letters", ""), "200 OK")
		},
		"replies": func(p *peer) {
			rest := fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(large), large)
			for range readers + readers/2 {
				readUntil(p.t, p.askMany(1, "POST /v1/agents/echo/messages?kind=echo", rest), "200 OK")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := startCluster(t, 1, "--retry-for", "1ms").peers[0]
			stall(p)
			if heap := p.stat("heap_bytes", "keys=true") >> 20; heap > 600 {
				t.Errorf("the live heap is %d MiB", heap)
			}
			p.expectReply("small", "1", 1, "kind=counter")
			if reply := post(p, "echo").body; !bytes.Equal(reply, large) {
				t.Errorf("a client that reads got %d bytes", len(reply))
			}
		})
	}
}

func TestConnectionsLeaveRoomForTheStoreAndForCalls(t *testing.T) {
	t.Parallel()
	const openFiles, clients = 256, 300
	for name, crowd := range map[string]func(p *peer){
		"silent": func(p *peer) {
			for range clients {
				p.dial()
			}
		},
		"silent at the peers' port": func(p *peer) {
			addrs := p.info().Addrs
			addr := strings.Split(addrs[slices.IndexFunc(addrs, func(a string) bool { return strings.Contains(a, "/tcp/") })], "/")
			for range clients {
				conn, err := new(net.Dialer).DialContext(p.t.Context(), "tcp", net.JoinHostPort(addr[2], addr[4]))
				must(p.t, err)
				p.t.Cleanup(func() { _ = conn.Close() })
			}
		},
		"idle": func(p *peer) { readUntil(p.t, p.askMany(clients, "GET /v1/node", ""), "200 OK") },
		"streams": func(p *peer) {
			p.askMany(clients, "GET /v1/agents/box/inbox?after=9", "Accept: text/event-stream\r\n\r\n")
		},
		"polls":  func(p *peer) { p.askMany(clients, "GET /v1/agents/box/inbox?after=9&wait=5m", "") },
		"unread": func(p *peer) { p.askMany(clients, "GET /v1/agents/box/inbox?timeout=5m", "") },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPeer(t, "p", filepath.Join(t.TempDir(), "peer"))
			cmd := command(context.Background(), t, "run", "--dir", p.dir)
			cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" "$@"`, openFiles)}, cmd.Args...)
			p.process = startCommand(t, &p.output, cmd)
			p.awaitServing()
			p.expectReply("box", strings.Repeat("x", 4<<20), 1, "kind=mailbox")

			crowd(p)
			// These fill the store's log, so that it has to open new files.
			for i := range 6 {
				p.client.CloseIdleConnections()
				p.expectReply("more", strings.Repeat("x", 4<<20), i+1, "kind=mailbox")
			}
			if output := p.output.String(); strings.Contains(output, "too many open files") {
				t.Errorf("the peer printed:\n%s", output)
			}
		})
	}
}
