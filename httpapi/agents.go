package httpapi

import (
	"net/http"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

type spawnRequest struct {
	Kind string `json:"kind"`
	On   string `json:"on,omitempty"`
	levelRequest
	Optimistic bool `json:"optimistic,omitempty"`
}

func newSpawnRequest(spec node.Spec) spawnRequest {
	level := node.Level{Protect: spec.Protect, Guards: spec.Guards, Replicas: spec.Replicas, Witnesses: spec.Witnesses}
	return spawnRequest{Kind: spec.Kind, On: spec.On, levelRequest: newLevelRequest(level), Optimistic: spec.Optimistic}
}

func (r spawnRequest) spec() (node.Spec, error) {
	l, err := r.level()
	return node.Spec{Kind: r.Kind, On: r.On, Protect: l.Protect, Guards: l.Guards, Replicas: l.Replicas, Witnesses: l.Witnesses, Optimistic: r.Optimistic}, err
}

type moveRequest struct {
	To string `json:"to"`
}

func (a *api) spawn(x *exchange) error {
	request, err := readJSON[spawnRequest](x, `{"kind": "counter"}`)
	if err != nil {
		return err
	}
	spec, err := request.spec()
	if err != nil {
		return err
	}
	agent, err := a.node.Spawn(x.ctx, x.name, spec)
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

func (a *api) recover(x *exchange) error {
	options := node.RecoverOptions{Force: x.query.flag("force")}
	if x.query.err != nil {
		return x.query.err
	}
	recovery, err := a.node.Recover(x.ctx, x.name, options)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, recovery)
}

func (a *api) recoverAll(x *exchange) error {
	options := node.RecoverOptions{Force: x.query.flag("force")}
	if x.query.err != nil {
		return x.query.err
	}
	list, err := a.node.RecoverAll(x.ctx, options)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, list)
}

func (a *api) tables(x *exchange) error {
	tables, err := a.node.Tables(x.name)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, tables)
}
