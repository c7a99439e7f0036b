package httpapi

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wait"
)

// These routes stand in for net/http/pprof, whose import alone would serve profiles,
// and a command line that may hold a ticket, on the embedding program's default mux.

// recording is a profile that is taken over some seconds, by one request at a time.
type recording struct {
	start          func(io.Writer) error
	stop           func()
	usual, longest int
}

// The longest of them ends well within transferWait.
var recordings = map[string]recording{
	"profile": {pprof.StartCPUProfile, pprof.StopCPUProfile, 30, 60},
	"trace":   {trace.Start, trace.Stop, 1, 10},
}

const profileType = "application/octet-stream"

func (*api) profile(x *exchange) error {
	seconds := x.query.count("seconds")
	debug := parameter(&x.query, "debug", "0, 1 or 2", func(text string) (int, bool) {
		level, err := strconv.Atoi(text)
		return level, err == nil && level >= 0 && level <= 2
	})
	r, recorded := recordings[x.name]
	snapshot := pprof.Lookup(x.name)
	switch {
	case x.query.err != nil:
		return x.query.err
	case recorded && debug != 0:
		return fault.New(fault.Invalid, "%s has no text form; leave out debug", x.name)
	case recorded && seconds > r.longest:
		return fault.New(fault.Invalid, "%s records for at most %d seconds, not %d", x.name, r.longest, seconds)
	case recorded:
		return r.serve(x, time.Duration(cmp.Or(seconds, r.usual))*time.Second)
	case snapshot == nil:
		return fault.New(fault.NotFound, "there is no profile %.64q; there are %s", x.name, profileNames())
	case seconds != 0:
		return fault.New(fault.Invalid, "%s is a snapshot; leave out seconds, and compare two with `go tool pprof -base`", x.name)
	}
	if err := x.takeTurn(x.ctx, "profiles"); err != nil {
		return err
	}
	var body bytes.Buffer
	if err := snapshot.WriteTo(&body, debug); err != nil {
		return err
	}
	if debug == 0 {
		return x.write(http.StatusOK, profileType, body.Bytes())
	}
	return x.write(http.StatusOK, "text/plain; charset=utf-8", body.Bytes())
}

// serve streams, since a trace of a busy peer is too large to keep. A request that
// ends early has a shorter recording, which is still whole.
func (r recording) serve(x *exchange, length time.Duration) error {
	x.w.Header().Set("Content-Type", profileType)
	x.extendWriteDeadline()
	if err := r.start(x.w); err != nil {
		return fault.New(fault.Conflict, "this process is recording a %s already; try again when that has ended", x.name)
	}
	defer r.stop()
	wait.Sleep(x.ctx, length)
	return nil
}

func profileNames() string {
	names := []string{"profile", "trace"}
	for _, p := range pprof.Profiles() {
		names = append(names, p.Name())
	}
	return strings.Join(names, ", ")
}
