package httpapi

import (
	"net/http"

	"github.com/fpnode/fpnode/node"
)

func (a *api) drain(x *exchange) error {
	options := node.DrainOptions{Leave: x.query.flag("leave"), Force: x.query.flag("force")}
	if x.query.err != nil {
		return x.query.err
	}
	if err := a.node.Drain(x.ctx, options); err != nil {
		return err
	}
	return a.drainProgress(x)
}

func (a *api) drainProgress(x *exchange) error {
	return x.writeJSON(http.StatusOK, a.node.DrainProgress())
}

func (a *api) forget(x *exchange) error {
	options := node.ForgetOptions{Force: x.query.flag("force")}
	if x.query.err != nil {
		return x.query.err
	}
	if err := a.node.Forget(x.ctx, x.name, options); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *api) lastSeenOn(x *exchange) error {
	page := x.query.page()
	if x.query.err != nil {
		return x.query.err
	}
	if err := x.takeTurn(x.ctx, "a peer's agents"); err != nil {
		return err
	}
	list, err := a.node.LastSeenOn(x.ctx, x.name, page)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, list)
}
