package httpapi

import (
	"net/http"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

type spawnRequest struct {
	Kind    string          `json:"kind"`
	On      string          `json:"on,omitempty"`
	Protect node.Protection `json:"protect,omitempty"`
}

type moveRequest struct {
	To string `json:"to"`
}

func (a *api) spawn(x *exchange) error {
	request, err := readJSON[spawnRequest](x, `{"kind": "counter"}`)
	if err != nil {
		return err
	}
	agent, err := a.node.Spawn(x.ctx, x.name, node.Spec{Kind: request.Kind, On: request.On, Protect: request.Protect})
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusCreated, agent)
}

func (a *api) locate(x *exchange) error {
	agent, err := a.node.Locate(x.ctx, x.name)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, agent)
}

func (a *api) move(x *exchange) error {
	request, err := readJSON[moveRequest](x, `{"to": "berlin"}`)
	if err != nil {
		return err
	}
	if request.To == "" {
		return fault.New(fault.Invalid, `a move needs "to", the name, the ID or a label of a peer`)
	}
	agent, err := a.node.Move(x.ctx, x.name, request.To)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, agent)
}

func (a *api) stop(x *exchange) error {
	if err := a.node.Stop(x.ctx, x.name); err != nil {
		return err
	}
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}

func (a *api) tables(x *exchange) error {
	tables, err := a.node.Tables(x.name)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, tables)
}
