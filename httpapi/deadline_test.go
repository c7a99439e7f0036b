package httpapi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fpnode/fpnode/internal/wait"
)

// countedConn counts the deadlines and the reads that reach a socket.
type countedConn struct {
	net.Conn
	deadlines, reads int
}

func (c *countedConn) SetReadDeadline(at time.Time) error {
	c.deadlines++
	return c.Conn.SetReadDeadline(at)
}

func (c *countedConn) Read(p []byte) (int, error) {
	c.reads++
	return c.Conn.Read(p)
}

func TestADeadlineHoldsHoweverItIsMoved(t *testing.T) {
	const never = time.Hour
	// The first is set before the operation, and one more after each second.
	for _, test := range []struct {
		deadlines []int
		want      int
	}{
		{[]int{-1}, 0},
		{[]int{5}, 5},
		{[]int{5, 9}, 9},
		{[]int{9, 5}, 5},
		{[]int{9, -1}, 1},
		{[]int{0, 5}, 5},
		{[]int{3, 0, 0, 0, 0, 7}, 7},
		{[]int{3, 0}, int(never.Seconds())},
	} {
		for _, write := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				socket, other := net.Pipe()
				c, start := newLazyConn(socket), time.Now()
				operation, set := c.Read, c.SetReadDeadline
				if write {
					operation, set = c.Write, c.SetWriteDeadline
				}
				hangUp := time.AfterFunc(never, func() { _ = other.Close() })
				defer hangUp.Stop()
				for i, seconds := range test.deadlines {
					var at time.Time
					if seconds != 0 {
						at = start.Add(time.Duration(seconds) * time.Second)
					}
					time.AfterFunc(time.Duration(i)*time.Second, func() { _ = set(at) })
				}
				synctest.Wait()
				_, err := operation(make([]byte, 1))
				if took := time.Since(start); took != time.Duration(test.want)*time.Second || errors.Is(err, os.ErrDeadlineExceeded) == (took == never) {
					t.Errorf("with deadlines %d, writing %v: %v after %v", test.deadlines, write, err, took)
				}
			})
		}
	}
}

func TestAWriteGoesOnWhereAnEarlyTimeOutLeftIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket, other := net.Pipe()
		c := newLazyConn(socket)
		check(t, c.SetWriteDeadline(time.Now().Add(time.Second)))
		go func() {
			if n, err := c.Write([]byte("abcd")); n != 4 || err != nil {
				t.Errorf("wrote %d bytes: %v", n, err)
			}
			_ = c.Close()
		}()
		_, err := io.ReadFull(other, make([]byte, 2))
		check(t, errors.Join(err, c.SetWriteDeadline(time.Time{})))
		time.Sleep(time.Minute)
		if rest, err := io.ReadAll(other); string(rest) != "cd" {
			t.Errorf("the rest is %q: %v", rest, err)
		}
	})
}

func TestOnlyASlowRequestWatchesForAHangUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket, other := net.Pipe()
		counted := &countedConn{Conn: socket}
		c := newLazyConn(counted)
		time.AfterFunc(hangUpWait/2, func() { _ = c.SetReadDeadline(time.Unix(1, 0)) })
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) || counted.reads+counted.deadlines > 0 {
			t.Errorf("a watch that is called off gives %v, after %d reads and %d deadlines", err, counted.reads, counted.deadlines)
		}
		check(t, errors.Join(c.SetReadDeadline(time.Time{}), other.Close()))
		start := time.Now()
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || time.Since(start) != hangUpWait {
			t.Errorf("a hang-up gives %v after %v", err, time.Since(start))
		}
	})
}

func TestAReadThatWaitsIsGivenUpWhenItsClientLeaves(t *testing.T) {
	t.Parallel()
	p := startPeer(t, "a", "")
	p.spawn("box", "mailbox")
	l := p.server.listener.(*listener)
	awaitParked := func(want int) {
		t.Helper()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if !wait.Poll(ctx, time.Millisecond, func() bool {
			l.mu.Lock()
			defer l.mu.Unlock()
			return l.parked == want
		}) {
			t.Fatalf("there are never %d requests that wait", want)
		}
	}
	client, err := net.Dial("tcp", l.Addr().String())
	check(t, err)
	_, err = fmt.Fprintf(client, "GET /v1/agents/box/inbox?wait=5m HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\n\r\n", p.server.Endpoint().Token)
	check(t, err)
	awaitParked(1)
	check(t, client.Close())
	awaitParked(0)
}
