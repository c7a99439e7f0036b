package httpapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// download answers with a stream of bytes. The request's timeout applies only to open.
func (x *exchange) download(open func() (io.ReadCloser, error)) error {
	if err := x.park(); err != nil {
		return err
	}
	from, err := open()
	if err != nil {
		return err
	}
	defer func() { _ = from.Close() }()
	out := &downloadWriter{x: x, contentType: "application/octet-stream"}
	out.begin()
	if x.r.Method == http.MethodHead {
		return nil
	}
	if _, err := io.Copy(out, from); err != nil {
		x.cutShort()
	}
	return nil
}

// downloadWriter sends an answer whose length is not known.
type downloadWriter struct {
	x           *exchange
	contentType string
	// endTimeout, if set, is called before the first byte.
	endTimeout func() bool
	begun      bool
}

func (w *downloadWriter) begin() {
	if w.begun {
		return
	}
	if w.begun = true; w.endTimeout != nil {
		w.endTimeout()
	}
	w.x.w.Header().Set("Content-Type", w.contentType)
	// Or nginx would keep the secrets in a file of its own.
	w.x.w.Header().Set("X-Accel-Buffering", "no")
}

func (w *downloadWriter) Write(p []byte) (int, error) {
	w.begin()
	defer w.x.conn.protect()
	if err := w.x.send(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// cutShort ends such an answer so that a client which only saves it fails too. It does not return.
func (x *exchange) cutShort() {
	_ = http.NewResponseController(x.w).Flush()
	panic(http.ErrAbortHandler)
}

// download's reader may be closed while another goroutine reads it.
func (c *Client) download(ctx context.Context, path string) (io.ReadCloser, error) {
	timeout := min(cmp.Or(c.Timeout, node.DefaultWait), node.MaxWait)
	lasting, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, func() { cancel(context.Cause(ctx)) })()
	d := &download{cancel: cancel, watchedReader: watchedReader{patience: transferWait + answerGrace}}
	d.watchdog = time.AfterFunc(timeout+answerGrace, func() { cancel(errors.New("it has fallen silent")) })
	defer d.watchdog.Stop()
	if ctx.Err() != nil {
		cancel(context.Cause(ctx))
	}
	response, err := c.open(lasting, request{method: http.MethodGet, path: path}, timeout) //nolint:bodyclose // The caller does.
	if err != nil {
		cancel(nil)
		return nil, err
	}
	d.from, d.body = response.Body, response.Body
	d.broken = func(err error) error {
		return &noAnswer{fault.New(fault.Unavailable, "the peer at %s did not finish, perhaps because the agent's host stopped: %v", c.peer().endpoint.URL, err), err}
	}
	return d, nil
}

type download struct {
	watchedReader
	body   io.Closer
	cancel context.CancelCauseFunc
}

func (d *download) Close() error {
	d.cancel(nil)
	return d.body.Close()
}

// watchedReader runs its watchdog only while it waits for the peer.
type watchedReader struct {
	from     io.Reader
	watchdog *time.Timer
	patience time.Duration
	broken   func(error) error
}

func (r *watchedReader) Read(p []byte) (int, error) {
	r.watchdog.Reset(r.patience)
	defer r.watchdog.Stop()
	n, err := r.from.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = r.broken(err)
	}
	return n, err
}
