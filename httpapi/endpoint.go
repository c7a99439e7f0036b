package httpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fpnode/fpnode/fault"
)

const (
	// endpointFile exists from when a peer serves until it stops cleanly.
	endpointFile = "api.json"
	// settingsFile outlasts the peer, so that a restart serves as before.
	settingsFile = "api-settings.json"
)

// Endpoint is where a peer serves, and the secret that lets a client in.
type Endpoint struct {
	URL   string `json:"url"`
	Token string `json:"token"`
	// MetricsToken reads /metrics, and can do nothing else. A client does not need it.
	MetricsToken string `json:"metrics_token,omitempty"`
	// CA is the certificates to trust under TLS, in PEM. Empty means the system's.
	CA string `json:"ca,omitempty"`
	// ServerName is the name that the server's certificate must have. Empty means
	// the URL's host.
	ServerName string `json:"server_name,omitempty"`

	origin origin
}

// origin is the folder in which an endpoint was found, if any, and the server that
// was published there.
type origin struct{ dir, url, ca string }

type settings struct {
	Address string `json:"address"`
	// AnyPort is set if the system chose the port, and not the user.
	AnyPort bool   `json:"any_port,omitempty"`
	Token   string `json:"token"`
	// CertFile and KeyFile are absolute, or empty for plain HTTP.
	CertFile string `json:"tls_cert,omitempty"`
	KeyFile  string `json:"tls_key,omitempty"`
	// PlainHTTP is set if the user asked to serve this host without TLS.
	PlainHTTP bool `json:"plain_http,omitempty"`
}

// ReadEndpoint finds the peer that runs in a folder. A client of that endpoint sends
// its token only while the folder's peer serves there.
func ReadEndpoint(dir string) (Endpoint, error) {
	// The lock comes first: the server that holds it has removed any older file.
	running, err := endpointLocked(dir)
	if err != nil {
		return Endpoint{}, err
	}
	var endpoint Endpoint
	switch err := readFile(filepath.Join(dir, endpointFile), &endpoint); {
	case errors.Is(err, fs.ErrNotExist):
		return Endpoint{}, &noAnswer{fault.New(fault.Unavailable, "no peer is running in %s, which has no %s; a peer that still waits for its cluster says so in its log", dir, endpointFile), ErrNoPeer}
	case !running:
		return Endpoint{}, &noAnswer{fault.New(fault.Unavailable, "no peer is running in %s: none holds %s, so %s is stale", dir, lockFile, endpointFile), ErrNoPeer}
	case err != nil:
		return Endpoint{}, err
	}
	endpoint.origin = origin{url: endpoint.URL, ca: endpoint.CA}
	endpoint.origin.dir, err = filepath.Abs(dir)
	return endpoint, err
}

func readFile[T Endpoint | settings](path string, into *T) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return fmt.Errorf("%s is damaged; delete it and start the peer again: %w", path, err)
	}
	return nil
}

// writeFile replaces a file in one step. Only its owner can read it.
func writeFile[T Endpoint | settings](path string, value T) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	err = errors.Join(json.NewEncoder(file).Encode(value), file.Sync(), file.Close())
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
		return err
	}
	// A power cut must not bring back a revoked token. Not every system syncs folders.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}
