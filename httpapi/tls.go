package httpapi

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/fpnode/fpnode/fault"
)

// localName is what a client that has read api.json calls the server. No host has it.
const localName = "api.fpnode.invalid"

// ListenOption is a setting of [Listen].
type ListenOption func(*settings) error

// WithTLS serves HTTPS with a certificate chain and its key, from PEM files. Their
// paths are remembered, until two empty ones bring back plain HTTP. A renewed
// certificate is served from the next connection on.
func WithTLS(certFile, keyFile string) ListenOption {
	return func(s *settings) (err error) {
		if (certFile == "") != (keyFile == "") {
			return fault.New(fault.Invalid, "TLS needs both a certificate and its key")
		}
		if s.CertFile, s.KeyFile = "", ""; certFile == "" {
			return nil
		}
		if s.CertFile, err = filepath.Abs(certFile); err == nil {
			s.KeyFile, err = filepath.Abs(keyFile)
		}
		return err
	}
}

// WithPlainHTTP says whether the API may leave loopback without TLS, where the network
// can read its token and its messages. It is remembered with the address's host.
func WithPlainHTTP(allowed bool) ListenOption {
	return func(s *settings) error {
		s.PlainHTTP = allowed
		return nil
	}
}

// certificates is what a server shows to its clients.
type certificates struct {
	certFile, keyFile string
	// local is made anew at each start, and published in api.json. Commands on the
	// peer's machine thus work whatever names the real one has, and after it expires.
	local tls.Certificate

	mu     sync.Mutex
	served *tls.Certificate
	// certPEM and keyPEM are the files as last read, whether or not they were valid.
	certPEM, keyPEM []byte
}

func loadCertificates(certFile, keyFile string) (_ *certificates, err error) {
	c := &certificates{certFile: certFile, keyFile: keyFile}
	if err := c.reload(); err != nil {
		return nil, err
	}
	c.local, err = selfSigned(localName)
	return c, err
}

// reload reports a fault in the files once, and keeps what it had.
func (c *certificates) reload() error {
	certPEM, certErr := readPEM(c.certFile)
	keyPEM, keyErr := readPEM(c.keyFile)
	if c.served != nil && bytes.Equal(certPEM, c.certPEM) && bytes.Equal(keyPEM, c.keyPEM) {
		return nil
	}
	c.certPEM, c.keyPEM = certPEM, keyPEM
	switch {
	case certErr != nil:
		return fmt.Errorf("cannot read the API's certificate: %w", certErr)
	case keyErr != nil:
		return fmt.Errorf("cannot read the key of the API's certificate: %w", keyErr)
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key: %w", c.certFile, c.keyFile, err)
	}
	if time.Now().After(pair.Leaf.NotAfter) {
		log.Warn("the API's certificate has expired", "file", c.certFile, "at", pair.Leaf.NotAfter.String())
	}
	c.served = &pair
	return nil
}

// readPEM refuses a pipe or a device, which would hold up every handshake.
func readPEM(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > pemBytes {
		return nil, fmt.Errorf("%s is not a plain file of at most %d KiB", path, pemBytes>>10)
	}
	return os.ReadFile(path)
}

func (c *certificates) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	if hello.ServerName == localName {
		return &c.local, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.reload(); err != nil {
		log.Warn("the API goes on with its old certificate", "err", err)
	}
	return c.served, nil
}

func selfSigned(name string) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	// It lasts as long as the process, whatever the clock does.
	template := &x509.Certificate{DNSNames: []string{name}, NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)}
	template.Subject.CommonName = name
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}

func leafPEM(c tls.Certificate) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Certificate[0]}))
}

// clientTLS says whom a client of the endpoint trusts.
func clientTLS(endpoint Endpoint) (*tls.Config, error) {
	config := &tls.Config{ServerName: endpoint.ServerName}
	if endpoint.CA != "" {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(endpoint.CA)) {
			return nil, fault.New(fault.Invalid, "the certificate authority to trust holds no certificate in PEM")
		}
	}
	return config, nil
}
