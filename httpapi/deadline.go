package httpapi

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// lazyConn keeps every deadline, with less work. For each request net/http sets nine, and
// starts a read that only watches for a hang-up. Nearly all of that comes to nothing.
type lazyConn struct {
	// Conn hides the socket's ReadFrom and WriteTo, which would pass the deadlines by.
	net.Conn
	reading, writing deadline
}

func newLazyConn(socket net.Conn) *lazyConn {
	return &lazyConn{socket, deadline{arm: socket.SetReadDeadline}, deadline{arm: socket.SetWriteDeadline}}
}

func (c *lazyConn) SetReadDeadline(at time.Time) error  { return c.reading.set(at) }
func (c *lazyConn) SetWriteDeadline(at time.Time) error { return c.writing.set(at) }

func (c *lazyConn) SetDeadline(at time.Time) error {
	return errors.Join(c.reading.set(at), c.writing.set(at))
}

// Read puts off a read that has no deadline. Only the watch for a hang-up has none, and
// net/http calls that off by setting one.
func (c *lazyConn) Read(p []byte) (int, error) {
	c.reading.awaitSet(hangUpWait)
	return c.reading.run(c.Conn.Read, p)
}

func (c *lazyConn) Write(p []byte) (int, error) { return c.writing.run(c.Conn.Write, p) }

// deadline is that of one direction, which has one operation at a time. The socket's own
// is brought forward only when an operation needs it, and put back if it passes too early.
type deadline struct {
	arm func(time.Time) error

	mu            sync.Mutex
	wanted, armed time.Time
	running       bool
	// awaited is set while awaitSet waits for changed, which set or the timer signals.
	awaited bool
	timer   *time.Timer
	changed chan struct{}
}

func (d *deadline) set(at time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wanted = at
	d.wake()
	if d.running && d.armedLate() {
		return d.rearm()
	}
	return nil
}

func (d *deadline) armedLate() bool {
	return !d.wanted.IsZero() && (d.armed.IsZero() || d.wanted.Before(d.armed))
}

func (d *deadline) passed() bool { return !d.wanted.IsZero() && time.Until(d.wanted) <= 0 }

func (d *deadline) rearm() error {
	d.armed = d.wanted
	return d.arm(d.armed)
}

// awaitSet waits up to a limit for a deadline, if there is none.
func (d *deadline) awaitSet(limit time.Duration) {
	d.mu.Lock()
	if !d.wanted.IsZero() {
		d.mu.Unlock()
		return
	}
	if d.timer == nil {
		d.changed = make(chan struct{}, 1)
		d.timer = time.AfterFunc(limit, d.giveUp)
	}
	d.awaited = true
	d.timer.Reset(limit)
	d.mu.Unlock()
	<-d.changed
	d.timer.Stop()
}

func (d *deadline) giveUp() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.wake()
}

func (d *deadline) wake() {
	if d.awaited {
		d.awaited = false
		d.changed <- struct{}{}
	}
}

// run reads or writes until the socket gives anything but a time-out that is too early.
func (d *deadline) run(operation func([]byte) (int, error), p []byte) (done int, _ error) {
	for timedOut := false; ; timedOut = true {
		if err := d.begin(timedOut); err != nil {
			return done, err
		}
		n, err := operation(p[done:])
		d.end()
		if done += n; !errors.Is(err, os.ErrDeadlineExceeded) {
			return done, err
		}
	}
}

func (d *deadline) begin(timedOut bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if timedOut || d.armedLate() {
		if d.passed() {
			return os.ErrDeadlineExceeded
		}
		if err := d.rearm(); err != nil {
			return err
		}
	}
	d.running = true
	return nil
}

func (d *deadline) end() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.running = false
}
