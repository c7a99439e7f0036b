package httpapi

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/node"
)

var log = logs.Named("api")

// Server serves one peer's routes.
type Server struct {
	dir      string
	token    string
	address  string
	anyPort  bool
	listener net.Listener
	// published is set while api.json is this server's.
	published atomic.Bool

	http   *http.Server
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

// Listen binds the address, HOST:PORT, for the peer in dir. An empty address means
// the one used before, or else a free port on loopback. A remembered port that
// nobody named gives way to a fresh one if it is taken. Listen changes nothing on
// disk: call it before node.Start, so that a busy port is known before the peer
// joins a cluster.
func Listen(dir, address string) (*Server, error) {
	var last settings
	if err := readFile(filepath.Join(dir, settingsFile), &last); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	anyPort := address == "" && last.AnyPort
	address = cmp.Or(address, last.Address, "127.0.0.1:0")
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fault.New(fault.Invalid, "the API address %q is not HOST:PORT, such as 127.0.0.1:7700", address)
	}
	anyPort = anyPort || port == "0"
	// Asking for a free port again means the one that was free the first time.
	if lastHost, _, err := net.SplitHostPort(last.Address); err == nil && port == "0" && host == lastHost {
		address = last.Address
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address)
	if fresh := net.JoinHostPort(host, "0"); err != nil && anyPort && address != fresh {
		if listener, err = new(net.ListenConfig).Listen(context.Background(), "tcp", fresh); err == nil {
			log.Warn("the API's port of the last run is taken, so it listens on another", "taken", address, "listen", listener.Addr().String())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API on %s; free that port or name another: %w", address, err)
	}
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	return &Server{
		dir:      dir,
		token:    cmp.Or(last.Token, rand.Text()),
		address:  net.JoinHostPort(host, port),
		anyPort:  anyPort,
		listener: listener,
		done:     make(chan struct{}),
	}, nil
}

// Serve starts to answer for the peer, and then writes api.json.
func (s *Server) Serve(n *node.Node) error {
	if err := writeFile(filepath.Join(s.dir, settingsFile), settings{Address: s.address, AnyPort: s.anyPort, Token: s.token}); err != nil {
		return fmt.Errorf("cannot store the API's settings: %w", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.http = &http.Server{
		Handler:           Handler(n, s.token),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: headerWait,
		ReadTimeout:       transferWait,
		IdleTimeout:       idleWait,
		MaxHeaderBytes:    headerBytes,
	}
	go func() {
		defer close(s.done)
		if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			s.err = fmt.Errorf("the API has stopped: %w", err)
		}
	}()
	s.published.Store(true)
	if err := writeFile(filepath.Join(s.dir, endpointFile), s.Endpoint()); err != nil {
		return fmt.Errorf("cannot publish the API's address: %w", err)
	}
	return nil
}

// Endpoint is how a client on this machine reaches the server.
func (s *Server) Endpoint() Endpoint {
	address := s.listener.Addr().String()
	if host, port, _ := net.SplitHostPort(address); net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	return Endpoint{URL: "http://" + address, Token: s.token}
}

// Done is closed when a server that was serving has stopped. Close says why.
func (s *Server) Done() <-chan struct{} { return s.done }

// Withdraw removes api.json, and goes on serving. Call it before closing the node,
// which holds the lock on the folder, and Close after that: requests under way
// then get their answers.
func (s *Server) Withdraw() error {
	if !s.published.Swap(false) {
		return nil
	}
	if err := os.Remove(filepath.Join(s.dir, endpointFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Close withdraws api.json, cuts short the requests that wait and frees the port.
func (s *Server) Close() error {
	if s.http == nil {
		return s.listener.Close()
	}
	withdrawn := s.Withdraw()
	s.cancel()
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	<-s.done
	return errors.Join(s.err, withdrawn)
}
