package httpapi

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/traceparent"
	"github.com/fpnode/fpnode/node"
)

const (
	traceparentHeader = "Traceparent"
	hostHeader        = "Fpnode-Host"
	hopsHeader        = "Fpnode-Hops"
	pathHeader        = "Fpnode-Path"
)

func (a *api) message(x *exchange) error {
	async, trace, delay := x.query.flag("async"), x.query.flag("trace"), x.query.duration("delay")
	// A delay of zero is one too: what a caller computes must not change the answer's form.
	async = async || x.query.values.Get("delay") != ""
	switch {
	case x.query.err != nil:
		return x.query.err
	case async && trace:
		return fault.New(fault.Invalid, "an asynchronous or delayed message is answered before it has a path; leave out trace")
	case x.query.values.Get("protect") != "" && x.query.values.Get("kind") == "":
		return fault.New(fault.Invalid, "protect is for the agent that kind spawns; add kind, or leave out protect")
	}
	key, err := readKey(x.r.Header)
	if err != nil {
		return err
	}
	var options []node.Option
	// A message without options takes the node's shortest path.
	if parent := readTraceparent(x.r.Header); key != "" || parent != "" || len(x.query.values) > 0 {
		options = []node.Option{
			node.WithKey(key),
			node.WithTraceparent(parent),
			node.WithRoute(node.Route(x.query.values.Get("route"))),
			node.WithDelay(delay),
			node.WithKind(x.query.values.Get("kind")),
			node.WithProtect(node.Protection(x.query.values.Get("protect"))),
		}
	}
	if trace {
		options = append(options, node.WithTrace())
	}

	upload := &upload{body: x.r.Body, all: &a.uploading}
	defer upload.release()
	body, err := upload.readAll(x.r.ContentLength)
	if err != nil {
		return err
	}
	if async {
		if err := a.node.Send(x.ctx, x.name, body, options...); err != nil {
			return err
		}
		x.w.WriteHeader(http.StatusAccepted)
		return nil
	}
	receipt, err := a.node.Go(x.ctx, x.name, body, options...).Wait()
	if err != nil {
		return err
	}
	// A peer's name has no character that needs escaping in a header.
	x.setHeader(hostHeader, receipt.Host)
	x.setHeader(hopsHeader, strconv.Itoa(receipt.Hops))
	if trace {
		x.setHeader(pathHeader, strings.Join(receipt.Path, ","))
	}
	// A client that is slow to read its reply must not keep others from sending.
	upload.release()
	return x.write(http.StatusOK, "application/octet-stream", receipt.Reply)
}

// readTraceparent ignores a malformed or repeated header, as W3C Trace Context asks.
func readTraceparent(header http.Header) string {
	values := header[traceparentHeader]
	if len(values) != 1 {
		return ""
	}
	parent, _ := traceparent.Check(values[0])
	return parent
}

// upload reads a message, and counts it against the limits as its bytes arrive,
// so that a length that is merely announced takes no room from others.
type upload struct {
	body io.Reader
	size int64
	all  *atomic.Int64
}

var (
	errTooLarge   = fault.New(fault.TooLarge, "the message is too large: the limit is %d MiB", node.MaxMessageBytes>>20)
	errOverloaded = fault.New(fault.Overloaded, "this peer holds %d MiB of messages from HTTP clients already; try again shortly", uploadBytes>>20)
)

func (u *upload) readAll(announced int64) ([]byte, error) {
	if announced > node.MaxMessageBytes {
		return nil, errTooLarge
	}
	return readAll(u, announced, exactBytes)
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.body.Read(p)
	u.size += int64(n)
	all := u.all.Add(int64(n))
	switch {
	case u.size > node.MaxMessageBytes:
		return n, errTooLarge
	case all > uploadBytes && u.size > smallBytes:
		return n, errOverloaded
	case err != nil && err != io.EOF:
		return n, fault.New(fault.Invalid, "the message did not arrive whole, and was not sent: %v", err)
	}
	return n, err
}

func (u *upload) release() {
	u.all.Add(-u.size)
	u.size = 0
}
