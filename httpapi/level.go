package httpapi

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

// levelRequest asks for a change of level, and is part of a spawn.
type levelRequest struct {
	Protect node.Protection `json:"protect,omitempty"`
	// A zero that is written out must not pass for the default.
	Guards    *int     `json:"guards,omitempty"`
	Replicas  *int     `json:"replicas,omitempty"`
	Witnesses []string `json:"witnesses,omitempty"`
}

func newLevelRequest(level node.Level) levelRequest {
	r := levelRequest{Protect: level.Protect, Witnesses: level.Witnesses}
	if level.Guards != 0 {
		r.Guards = &level.Guards
	}
	if level.Replicas != 0 {
		r.Replicas = &level.Replicas
	}
	return r
}

func (r levelRequest) level() (node.Level, error) {
	level := node.Level{Protect: r.Protect, Witnesses: r.Witnesses}
	if r.Guards != nil {
		if level.Guards = *r.Guards; level.Guards == 0 {
			return level, fault.New(fault.Invalid, `an agent with 0 guards is a disk agent: send "protect": "disk", and leave out "guards"`)
		}
	}
	if r.Replicas != nil {
		if level.Replicas = *r.Replicas; level.Replicas == 0 {
			return level, fault.New(fault.Invalid, "a quorum has 3, 5 or 7 replicas, not 0")
		}
	}
	return level, nil
}

func (a *api) protect(x *exchange) error {
	request, err := readJSON[levelRequest](x, `{"protect": "quorum"}`)
	if err != nil {
		return err
	}
	level, err := request.level()
	if err != nil {
		return err
	}
	agent, err := a.node.Protect(x.ctx, x.name, level)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, agent)
}

// Protect changes the level of a running agent, and returns once the new one holds.
func (c *Client) Protect(ctx context.Context, name string, level node.Level) (node.Agent, error) {
	body, err := json.Marshal(newLevelRequest(level))
	if err != nil {
		return node.Agent{}, err
	}
	return fetch[node.Agent](ctx, c, request{method: http.MethodPost, path: agentPath(name) + "/protect", body: body})
}
