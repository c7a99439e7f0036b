package httpapi

import "net/http"

func (a *api) deadLetters(x *exchange) error {
	page := x.query.page()
	if x.query.err != nil {
		return x.query.err
	}
	if err := x.takeTurn(x.ctx, "dead letters"); err != nil {
		return err
	}
	list, err := a.node.DeadLetters(x.ctx, page)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, list)
}

func (a *api) resendLetter(x *exchange) error {
	resend := a.node.ResendLetter
	if x.query.flag("force") {
		resend = a.node.ForceResendLetter
	}
	if x.query.err != nil {
		return x.query.err
	}
	if err := resend(x.ctx, x.name); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusAccepted)
	return nil
}

func (a *api) dropLetter(x *exchange) error {
	if err := a.node.DropLetter(x.ctx, x.name); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}
