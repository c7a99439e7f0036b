package httpapi

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

type tokenBody struct {
	Token string `json:"token,omitempty"`
}

func (a *api) rotateSecret(x *exchange) error {
	rotation, err := a.node.RotateSecret(x.ctx)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, rotation)
}

func (a *api) rotateToken(x *exchange) (err error) {
	grace := x.query.duration("grace")
	switch {
	case x.query.err != nil:
		return x.query.err
	case grace > graceMax:
		return fault.New(fault.Invalid, "grace is at most %v, not %v", graceMax, grace)
	case a.server == nil:
		return fault.New(fault.Conflict, "this API's token is set by the program that serves it; change it there")
	}
	var body tokenBody
	if x.r.ContentLength != 0 {
		if body, err = readJSON[tokenBody](x, `{"token": "..."}`); err != nil {
			return err
		}
	}
	body.Token = cmp.Or(body.Token, rand.Text())
	if err := checkToken(body.Token); err != nil {
		return err
	}
	if err := a.server.replaceToken(bearer(x.r), body.Token, grace); err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, body)
}

// replaceToken keeps requests waiting until the files agree with what it admits.
func (s *Server) replaceToken(given, next string, grace time.Duration) error {
	t := &s.tokens
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case !sameToken(given, t.current):
		// Or its holder could make a grace last for ever.
		return fault.New(fault.Unauthorized, "this token has been replaced, and only the new one can replace that")
	case s.lock == nil:
		return fault.New(fault.Unavailable, "the peer is stopping")
	}
	if err := s.remember(next); err != nil {
		return err
	}
	t.former, t.current, t.graceEnd = t.current, next, time.Now().Add(grace)
	log.Info("the API's token has changed", "grace", grace.String())
	return s.publish()
}

// RotateSecret replaces the cluster's secret, which revokes every ticket made so far.
func (c *Client) RotateSecret(ctx context.Context) (node.Rotation, error) {
	return fetch[node.Rotation](ctx, c, request{method: http.MethodPost, path: "/v1/secret"})
}

// TokenOptions says how to replace a peer's token. The zero value draws a random
// one, and ends the old one at once.
type TokenOptions struct {
	// Token is the new token, for peers that are to share one.
	Token string
	// Grace is how long the old token still works, unless the peer restarts or the
	// token is replaced again.
	Grace time.Duration
}

// RotateToken replaces the peer's token, and returns the new one, which the client
// uses from then on.
func (c *Client) RotateToken(ctx context.Context, options TokenOptions) (string, error) {
	body, err := json.Marshal(tokenBody{options.Token})
	if err != nil {
		return "", err
	}
	query := map[string]string{"grace": optional(options.Grace)}
	answer, err := fetch[tokenBody](ctx, c, request{method: http.MethodPost, path: "/v1/token", query: query, body: body, local: true})
	if err != nil {
		return "", err
	}
	c.peer().token.Store(&answer.Token)
	return answer.Token, nil
}

// MetricsToken is the one that goes with the client's token: see [MetricsToken].
func (c *Client) MetricsToken() string { return MetricsToken(*c.peer().token.Load()) }
