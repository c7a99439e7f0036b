package httpapi

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/logs"
	"github.com/fpnode/fpnode/internal/openfiles"
	"github.com/fpnode/fpnode/node"
)

var log = logs.Named("api")

// Server serves one peer's routes.
type Server struct {
	dir string
	// settings lacks the token, which may change.
	settings settings
	// listener is conns, with or without TLS.
	listener net.Listener
	conns    *listener
	// certificates is nil for plain HTTP.
	certificates *certificates

	tokens tokens
	// lock is held while api.json is this server's. The lock of tokens guards it.
	lock *flock.Flock

	front  front
	http   *http.Server
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

// Listen binds the address, HOST:PORT, for the peer in dir. An empty address means
// the one used before, or else a free port on loopback. A remembered port that
// nobody named gives way to a fresh one if it is taken. An address off loopback
// needs [WithTLS] or [WithPlainHTTP].
//
// Listen changes nothing on disk: call it before node.Start, so that a busy port is
// known before the peer joins a cluster. Until Serve, the server answers that the peer
// is healthy and not ready.
func Listen(dir, address string, options ...ListenOption) (_ *Server, err error) {
	var last settings
	if err := readFile(filepath.Join(dir, settingsFile), &last); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s := &Server{dir: dir, settings: settings{CertFile: last.CertFile, KeyFile: last.KeyFile}, done: make(chan struct{})}
	s.tokens.current = cmp.Or(last.Token, rand.Text())
	// The choice of plain HTTP was made for one network, and does not carry over to another.
	s.settings.PlainHTTP = last.PlainHTTP && (address == "" || hostOf(address) == hostOf(last.Address))
	for _, option := range options {
		if err := option(&s.settings); err != nil {
			return nil, err
		}
	}
	if s.settings.CertFile != "" {
		if s.certificates, err = loadCertificates(s.settings.CertFile, s.settings.KeyFile); err != nil {
			return nil, err
		}
	}
	if err := s.bind(address, last); err != nil {
		return nil, err
	}
	exposed := s.certificates == nil && !s.listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	if exposed && !s.settings.PlainHTTP {
		_ = s.listener.Close()
		return nil, fault.New(fault.Invalid, "the API at %s would leave loopback without TLS, so the network could read its token; "+
			"give it a certificate (--tls-cert, --tls-key), or ask for plain HTTP (--plain-http)", cmp.Or(address, last.Address))
	}
	s.settings.PlainHTTP = exposed
	if s.certificates != nil {
		s.listener = tls.NewListener(s.listener, &tls.Config{GetCertificate: s.certificates.choose})
	}
	s.start()
	return s, nil
}

func (s *Server) bind(address string, last settings) error {
	anyPort := address == "" && last.AnyPort
	address = cmp.Or(address, last.Address, "127.0.0.1:0")
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.DefaultResolver.LookupPort(context.Background(), "tcp", port)
	}
	if err != nil {
		return fault.New(fault.Invalid, "the API address %q is not HOST:PORT, such as 127.0.0.1:7700", address)
	}
	anyPort = anyPort || port == "0"
	// Asking for a free port again means the one that was free the first time.
	if last.Address != "" && port == "0" && host == hostOf(last.Address) {
		address = last.Address
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address)
	if fresh := net.JoinHostPort(host, "0"); err != nil && anyPort && address != fresh {
		if listener, err = new(net.ListenConfig).Listen(context.Background(), "tcp", fresh); err == nil {
			log.Warn("the API's port of the last run is taken, so it listens on another", "taken", address, "listen", listener.Addr().String())
		}
	}
	if err != nil {
		return fmt.Errorf("cannot serve the API on %s; free that port or name another: %w", address, err)
	}
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	s.conns = newListener(listener.(*net.TCPListener), openfiles.Share(connectionsMax))
	s.listener = s.conns
	s.settings.Address, s.settings.AnyPort = net.JoinHostPort(host, port), anyPort
	return nil
}

func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address)
	return host
}

func (s *Server) start() {
	s.front.started = make(chan struct{})
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.http = &http.Server{
		Handler:           &s.front,
		ErrorLog:          stdlog.New(serverLog{}, "", 0),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       withConn,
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
}

// Serve starts to answer for the peer, and then writes api.json.
func (s *Server) Serve(n *node.Node) (err error) {
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	if err := s.remember(s.tokens.current); err != nil {
		return err
	}
	if s.lock, err = lockEndpoint(s.dir); err != nil {
		return err
	}
	s.front.api.Store(newAPI(n, &s.tokens, s))
	close(s.front.started)
	return s.publish()
}

func (s *Server) remember(token string) error {
	next := s.settings
	next.Token = token
	if err := writeFile(filepath.Join(s.dir, settingsFile), next); err != nil {
		return fault.New(fault.Unavailable, "cannot store the API's settings: %v", err)
	}
	return nil
}

// publish writes api.json. The caller holds the lock of the tokens.
func (s *Server) publish() error {
	if err := writeFile(filepath.Join(s.dir, endpointFile), s.endpoint()); err != nil {
		return fmt.Errorf("cannot publish the API's address and token, which are in %s: %w", settingsFile, err)
	}
	return nil
}

// Endpoint is how a client on this machine reaches the server now.
func (s *Server) Endpoint() Endpoint {
	s.tokens.mu.RLock()
	defer s.tokens.mu.RUnlock()
	return s.endpoint()
}

func (s *Server) endpoint() Endpoint {
	address := s.listener.Addr().String()
	if host, port, _ := net.SplitHostPort(address); net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	endpoint := Endpoint{URL: "http://" + address, Token: s.tokens.current, MetricsToken: MetricsToken(s.tokens.current)}
	if s.certificates != nil {
		endpoint.URL, endpoint.CA, endpoint.ServerName = "https://"+address, leafPEM(s.certificates.local), localName
	}
	return endpoint
}

// serverLog takes the complaints of net/http.
type serverLog struct{}

func (serverLog) Write(line []byte) (int, error) {
	// Anyone who reaches the port can fail a handshake, as often as they like.
	if text := strings.TrimSpace(string(line)); strings.HasPrefix(text, "http: TLS handshake error") {
		log.Debug("a TLS handshake failed", "err", text)
	} else {
		log.Error("the HTTP server has trouble", "err", text)
	}
	return len(line), nil
}

// Done is closed when the server has stopped. Close says why.
func (s *Server) Done() <-chan struct{} { return s.done }

// Withdraw removes api.json, and goes on serving. Call it before closing the node,
// which holds the lock on the folder, and Close after that: requests under way
// then get their answers.
func (s *Server) Withdraw() error {
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	lock := s.lock
	if lock == nil {
		return nil
	}
	s.lock = nil
	err := os.Remove(filepath.Join(s.dir, endpointFile))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, lock.Close())
}

// Close withdraws api.json, cuts short the requests that wait and frees the port.
func (s *Server) Close() error {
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
