package httpapi

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wait"
)

const healthPath, readyPath = "/healthz", "/readyz"

const (
	// startWait is how long a request waits for a peer that is starting.
	startWait = 2 * time.Second
	// Linger ends after quietWait without a request, or after lingerWait.
	quietWait  = time.Second
	lingerWait = 5 * time.Second
)

func (a *api) health(x *exchange) error {
	if err := a.node.Err(); err != nil {
		// The cause may name files, and this route needs no token.
		return fault.New(fault.Unavailable, "the peer has stopped")
	}
	return x.writeOK()
}

func (a *api) ready(x *exchange) error {
	if err := a.node.Ready(x.ctx); err != nil {
		return err
	}
	return x.writeOK()
}

func (x *exchange) writeOK() error {
	return x.write(http.StatusOK, "text/plain; charset=utf-8", []byte("ok\n"))
}

// Ready is nil if the peer can serve, and otherwise says why not.
func (c *Client) Ready(ctx context.Context) error {
	_, err := c.do(ctx, request{method: http.MethodGet, path: readyPath})
	return err
}

// front is a Server's handler, from before its peer has started until it stops.
type front struct {
	// api is set, and then started is closed, once there is a peer.
	api     atomic.Pointer[api]
	started chan struct{}
	// begun and ended count the requests to /v1.
	begun, ended atomic.Int64
	lingering    atomic.Bool
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if strings.HasPrefix(r.URL.Path, "/v1/") {
		f.begun.Add(1)
		defer f.ended.Add(1)
	}
	if f.lingering.Load() {
		// A balancer of connections sends the client's next one to another peer.
		w.Header().Set("Connection", "close")
	}
	if a := f.api.Load(); a != nil {
		a.ServeHTTP(w, r)
	} else {
		f.serveEarly(w, r)
	}
}

func (f *front) serveEarly(w http.ResponseWriter, r *http.Request) {
	x := &exchange{w: w, r: r}
	if r.URL.Path != healthPath && r.URL.Path != readyPath {
		// Most starts are over in a moment.
		select {
		case <-f.started:
			f.api.Load().ServeHTTP(w, r)
			return
		case <-r.Context().Done():
		case <-time.After(startWait):
		}
	}
	w.Header()["Cache-Control"] = noStore
	if r.URL.Path == healthPath && x.reads() {
		_ = x.writeOK() // It never lacks room.
	} else {
		x.refuse(fault.New(fault.Unavailable, "the peer is starting, or waits to join its cluster"))
	}
}

// Linger is for a peer that has turned unready, which its callers have yet to notice. It
// returns once the API has been unused for a second, when the context ends, or after 5
// seconds. From then on, each answer closes its connection.
func (s *Server) Linger(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lingerWait)
	defer cancel()
	f := &s.front
	f.lingering.Store(true)
	seen, since := f.begun.Load(), time.Now()
	wait.Poll(ctx, roomPoll, func() bool {
		// A request that waits for mail would never end.
		if begun := f.begun.Load(); begun != seen || begun-f.ended.Load() > s.conns.countParked() {
			seen, since = begun, time.Now()
		}
		return time.Since(since) >= quietWait
	})
}
