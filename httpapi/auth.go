package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/fpnode/fpnode/node"
)

var secretRoutes []route

type api struct {
	node *node.Node
	// authorization is a digest, so that comparing it does not reveal a length.
	authorization [sha256.Size]byte
	uploading     atomic.Int64
}

// Handler serves a peer's routes to those who hold the token, for a program that
// runs an HTTP server of its own. An empty token lets nobody in.
func Handler(n *node.Node, token string) http.Handler {
	return &api{node: n, authorization: sha256.Sum256([]byte(token))}
}

// needsToken spares only the health check and the dashboard's files, which hold no data.
func needsToken(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return first == "v1" || first == "metrics" || first == "debug"
}

func (a *api) authorized(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimSpace(token)
	given := sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(given[:], a.authorization[:]) == 1 && token != "" && strings.EqualFold(scheme, "Bearer")
}
