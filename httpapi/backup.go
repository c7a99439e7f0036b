package httpapi

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

const archiveType = "application/x-tar"

// backup streams an archive. The request's timeout applies only until its first byte.
func (a *api) backup(x *exchange) error {
	options := node.BackupOptions{Partial: x.query.flag("partial")}
	if x.query.err != nil {
		return x.query.err
	}
	if x.r.Method == http.MethodHead {
		x.w.Header().Set("Content-Type", archiveType)
		return nil
	}
	if err := x.park(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(x.r.Context())
	defer cancel()
	out := &downloadWriter{x: x, contentType: archiveType, endTimeout: context.AfterFunc(x.ctx, cancel)}
	defer out.endTimeout()
	_, err := a.node.Backup(ctx, out, options)
	if err != nil && out.begun {
		// The archive ends with the reason.
		x.cutShort()
	}
	return err
}

// Backup writes an archive of the whole cluster, and verifies it on the way. Only the context
// bounds how long that takes, but it fails if the peer falls silent for a minute more than Timeout.
func (c *Client) Backup(ctx context.Context, out io.Writer, options node.BackupOptions) (node.BackupInfo, error) {
	patience := min(cmp.Or(c.Timeout, node.DefaultWait)+backupWait, node.MaxWait)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	in := &watchedReader{patience: patience + answerGrace}
	in.watchdog = time.AfterFunc(in.patience, func() { cancel(errors.New("it has fallen silent")) })
	defer in.watchdog.Stop()

	r := request{method: http.MethodGet, path: "/v1/backup", query: map[string]string{"partial": strconv.FormatBool(options.Partial)}}
	response, err := c.open(ctx, r, patience)
	if err != nil {
		return node.BackupInfo{}, err
	}
	defer func() { _ = response.Body.Close() }()
	in.from = response.Body
	in.broken = func(err error) error {
		return &noAnswer{fault.New(fault.Unavailable, "the peer at %s did not finish the backup: %v", c.peer().endpoint.URL, err), err}
	}
	return node.VerifyBackup(ctx, io.TeeReader(in, out))
}
