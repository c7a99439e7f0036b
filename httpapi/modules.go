package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wasm"
	"github.com/fpnode/fpnode/node"
)

// kindBody answers an upload, and asks for an upgrade.
type kindBody struct {
	Kind string `json:"kind"`
}

func (a *api) uploadModule(x *exchange) error {
	upload := &upload{body: x.r.Body, all: &a.uploading}
	defer upload.release()
	module, err := upload.readAll(x.r.ContentLength)
	switch {
	case errors.Is(err, fault.TooLarge):
		return wasm.CheckSize(limit.ModuleBytes + 1)
	case errors.Is(err, fault.Invalid):
		return fault.New(fault.Invalid, "the module did not arrive whole; upload it again")
	case err != nil:
		return err
	}
	kind, err := a.node.Upload(x.ctx, module)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusCreated, kindBody{kind})
}

func (a *api) upgrade(x *exchange) error {
	request, err := readJSON[kindBody](x, `{"kind": "counter"}`)
	if err != nil {
		return err
	}
	agent, err := a.node.Upgrade(x.ctx, x.name, request.Kind)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, agent)
}

// Upload stores a WebAssembly module on the peer, and returns its kind.
func (c *Client) Upload(ctx context.Context, module []byte) (kind string, _ error) {
	if refusal := wasm.CheckSize(len(module)); refusal != nil {
		return "", refusal
	}
	answer, err := fetch[kindBody](ctx, c, request{method: http.MethodPost, path: "/v1/modules", body: module, idempotent: true})
	return answer.Kind, err
}

// Upgrade gives an agent another kind, between two steps.
func (c *Client) Upgrade(ctx context.Context, name, kind string) (node.Agent, error) {
	body, err := json.Marshal(kindBody{kind})
	if err != nil {
		return node.Agent{}, err
	}
	return fetch[node.Agent](ctx, c, request{method: http.MethodPost, path: agentPath(name) + "/upgrade", body: body})
}
