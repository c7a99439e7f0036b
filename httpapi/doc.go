// Package httpapi serves a peer over HTTP, and is a client for it. The routes
// are described in docs/http.md.
//
// A [Server] keeps its address and token in the peer's folder, and publishes them
// in api.json while it serves. [ReadEndpoint] reads that file for [NewClient],
// once it has seen that the peer runs.
package httpapi
