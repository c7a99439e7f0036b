package httpapi

import "net/http"

func (a *api) failing(x *exchange) error {
	page := x.query.page()
	if x.query.err != nil {
		return x.query.err
	}
	if err := x.takeTurn(x.ctx, "failing steps"); err != nil {
		return err
	}
	list, err := a.node.Failing(x.ctx, x.query.values.Get("agent"), page)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, list)
}

func (a *api) setAside(x *exchange) error {
	if err := a.node.SetAside(x.ctx, x.name, x.query.values.Get("step")); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusAccepted)
	return nil
}
