package httpapi

import (
	"net/http"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/dashboard"
)

func (a *api) dashboardPage(x *exchange) error {
	x.name = dashboard.Page
	return a.dashboardFile(x)
}

func (a *api) dashboardFile(x *exchange) error {
	content, contentType, found := dashboard.File(x.name)
	if !found {
		return fault.New(fault.NotFound, "the dashboard has no file %.64q", x.name)
	}
	dashboard.Confine(x.w.Header())
	return x.write(http.StatusOK, contentType, content)
}

// DashboardLink opens the peer's dashboard and signs in. It holds the token.
func (c *Client) DashboardLink() string {
	peer := c.peer()
	return dashboard.Link(peer.endpoint.URL, *peer.token.Load())
}
