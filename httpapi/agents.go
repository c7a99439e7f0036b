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
	// A zero that is written out must not pass for the default.
	Guards     *int     `json:"guards,omitempty"`
	Replicas   *int     `json:"replicas,omitempty"`
	Witnesses  []string `json:"witnesses,omitempty"`
	Optimistic bool     `json:"optimistic,omitempty"`
}

func newSpawnRequest(spec node.Spec) spawnRequest {
	r := spawnRequest{Kind: spec.Kind, On: spec.On, Protect: spec.Protect, Witnesses: spec.Witnesses, Optimistic: spec.Optimistic}
	if spec.Guards != 0 {
		r.Guards = &spec.Guards
	}
	if spec.Replicas != 0 {
		r.Replicas = &spec.Replicas
	}
	return r
}

func (r spawnRequest) spec() (node.Spec, error) {
	spec := node.Spec{Kind: r.Kind, On: r.On, Protect: r.Protect, Witnesses: r.Witnesses, Optimistic: r.Optimistic}
	if r.Guards != nil {
		if spec.Guards = *r.Guards; spec.Guards == 0 {
			return spec, fault.New(fault.Invalid, `an agent with 0 guards is a disk agent: send "protect": "disk", and leave out "guards"`)
		}
	}
	if r.Replicas != nil {
		if spec.Replicas = *r.Replicas; spec.Replicas == 0 {
			return spec, fault.New(fault.Invalid, "a quorum has 3, 5 or 7 replicas, not 0")
		}
	}
	return spec, nil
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
