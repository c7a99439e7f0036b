package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func (a *api) state(x *exchange) error {
	page := x.query.page()
	if x.query.err != nil {
		return x.query.err
	}
	if err := x.takeTurn(x.ctx, "the state of "+x.name); err != nil {
		return err
	}
	state, err := a.node.Inspect(x.ctx, x.name, page)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, state)
}

func (a *api) folder(x *exchange) error {
	path := escapedPath(x.r)
	folder, err := url.PathUnescape(path[strings.LastIndexByte(path, '/')+1:])
	if err != nil {
		return fault.New(fault.Invalid, "the folder in the path is badly encoded: %v", err)
	}
	return x.download(func() (io.ReadCloser, error) { return a.node.OpenFolder(x.ctx, x.name, folder) })
}

func (a *api) export(x *exchange) error {
	return x.download(func() (io.ReadCloser, error) { return a.node.Export(x.ctx, x.name) })
}

func (a *api) importAgent(x *exchange) error {
	if err := x.park(); err != nil {
		return err
	}
	options := node.ImportOptions{As: x.query.values.Get("as"), Protect: node.Protection(x.query.values.Get("protect"))}
	if x.query.values.Has("as") && options.As == "" {
		return fault.New(fault.Invalid, "as is empty; leave it out to keep the agent's name")
	}
	imported, err := a.node.Import(x.ctx, uploadReader{x}, options)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusCreated, imported)
}

// uploadReader reads a body for as long as that keeps coming.
type uploadReader struct{ x *exchange }

func (r uploadReader) Read(p []byte) (int, error) {
	control := http.NewResponseController(r.x.w)
	_ = control.SetReadDeadline(time.Now().Add(transferWait))
	n, err := r.x.r.Body.Read(p)
	switch {
	case err == nil:
	case errors.Is(err, io.EOF):
		// The deadline would otherwise end the request while the agent starts.
		_ = control.SetReadDeadline(time.Time{})
	default:
		err = fault.New(fault.Invalid, "the file did not arrive whole, and nothing was imported")
	}
	return n, err
}

// Inspect looks inside an agent, without running its handler.
func (c *Client) Inspect(ctx context.Context, name string, page node.Page) (node.State, error) {
	query := map[string]string{"cursor": page.Cursor, "limit": optional(page.Limit)}
	state, err := fetch[node.State](ctx, c, request{method: http.MethodGet, path: agentPath(name) + "/state", query: query})
	for i, f := range state.Folders {
		if f.RawName != nil {
			state.Folders[i].Name = string(f.RawName)
		}
	}
	return state, err
}

// OpenFolder returns the contents of one of an agent's folders. The context bounds only this
// call, and the reader must be closed.
func (c *Client) OpenFolder(ctx context.Context, name, folder string) (io.ReadCloser, error) {
	return c.download(ctx, agentPath(name)+"/state/"+url.PathEscape(folder))
}

// Export returns a file with one moment of an agent. The context bounds only this call, and the
// reader must be closed. The file is whole only if reading it ends with io.EOF.
func (c *Client) Export(ctx context.Context, name string) (io.ReadCloser, error) {
	return c.download(ctx, agentPath(name)+"/export")
}

// Import starts a new agent on the peer, from a file that Export gave. If the client has no
// Timeout, the upload and the start may take node.MaxWait together.
func (c *Client) Import(ctx context.Context, file io.Reader, options node.ImportOptions) (node.Imported, error) {
	query := map[string]string{"as": options.As, "protect": string(options.Protect)}
	return fetch[node.Imported](ctx, c, c.patient(request{method: http.MethodPost, path: "/v1/import", query: query, upload: file}))
}
