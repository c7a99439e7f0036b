package httpapi

import (
	"context"
	"io"
	"net/http"
	"net/url"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

type launchAnswer struct {
	Name string `json:"name"`
}

func (a *api) launch(x *exchange) error {
	// One byte too many is enough for the node to refuse it.
	file, err := io.ReadAll(io.LimitReader(x.r.Body, node.MaxItineraryBytes+1))
	if err != nil {
		return fault.New(fault.Invalid, "the itinerary did not arrive whole, and was not launched: %v", err)
	}
	name, err := a.node.Launch(x.ctx, file)
	if err != nil {
		return err
	}
	x.w.Header().Set("Location", journeyPath(name))
	return x.writeJSON(http.StatusCreated, launchAnswer{name})
}

func (a *api) journey(x *exchange) error {
	query := node.JourneyQuery{Wait: x.query.duration("wait"), Settled: x.query.count("settled")}
	if x.query.err != nil {
		return x.query.err
	}
	if query.Wait > 0 {
		if err := x.park(); err != nil {
			return err
		}
	}
	journey, err := a.node.Journey(x.ctx, x.name, query)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, journey)
}

func (a *api) place(x *exchange) error {
	value, err := a.node.Place(x.ctx, x.name)
	if err != nil {
		return err
	}
	return x.write(http.StatusOK, "application/octet-stream", value)
}

// Launch starts an agent on an itinerary in YAML or JSON, and returns its name.
func (c *Client) Launch(ctx context.Context, file []byte) (name string, err error) {
	answer, err := fetch[launchAnswer](ctx, c, request{method: http.MethodPost, path: "/v1/itineraries", body: file})
	return answer.Name, err
}

// Journey reads the progress of an agent that has been launched.
func (c *Client) Journey(ctx context.Context, name string, q node.JourneyQuery) (node.Journey, error) {
	query := map[string]string{"wait": optional(q.Wait), "settled": optional(q.Settled)}
	return fetch[node.Journey](ctx, c, request{method: http.MethodGet, path: journeyPath(name), query: query, wait: q.Wait})
}

// Place returns the value of a key in the peer's own store.
func (c *Client) Place(ctx context.Context, key string) ([]byte, error) {
	answer, err := c.do(ctx, request{method: http.MethodGet, path: "/v1/place/" + url.PathEscape(key), local: true})
	return answer.body, err
}

func journeyPath(name string) string { return "/v1/itineraries/" + url.PathEscape(name) }
