package httpapi

import (
	"context"
	"net/http"

	"github.com/fpnode/fpnode/node"
)

func (a *api) trail(x *exchange) error {
	trail, err := a.node.Trail(x.ctx, x.name)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, trail)
}

// Trail returns every peer's tables for a name.
func (c *Client) Trail(ctx context.Context, name string) (node.Trail, error) {
	return fetch[node.Trail](ctx, c, request{method: http.MethodGet, path: agentPath(name) + "/trail"})
}
