package httpapi

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/fault"
)

// issue writes a new certificate for name and its key, and returns the certificate.
func issue(t *testing.T, name, certFile, keyFile string) string {
	t.Helper()
	pair, err := selfSigned(name)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	check(t, err)
	check(t, os.WriteFile(certFile, []byte(leafPEM(pair)), 0o600))
	check(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return leafPEM(pair)
}

func TestTLSIsVerifiedRenewedAndRemembered(t *testing.T) {
	t.Parallel()
	const name = "a.example.org"
	p := startPeer(t, "a", "")
	address, token := p.server.settings.Address, p.server.Endpoint().Token
	certFile, keyFile := filepath.Join(p.dir, "cert.pem"), filepath.Join(p.dir, "key.pem")
	restart := func(options ...ListenOption) {
		t.Helper()
		check(t, p.server.Close())
		server, err := Listen(p.dir, "", options...)
		check(t, err)
		check(t, server.Serve(p.node))
		p.server, address = server, server.settings.Address
	}
	want := func(scheme, ca, serverName string, failure error, mention string) {
		t.Helper()
		_, err := clientOf(t, Endpoint{URL: scheme + address, Token: token, CA: ca, ServerName: serverName}).Info(t.Context())
		if !errors.Is(err, failure) || err != nil && !strings.Contains(err.Error(), mention) {
			t.Errorf("got %v, want %v that mentions %q", err, failure, mention)
		}
	}

	first := issue(t, name, certFile, keyFile)
	want("", first, name, fault.Invalid, "does not use TLS")
	restart(WithTLS(certFile, keyFile))
	want("", first, name, nil, "")
	want("https://", "", name, fault.Unauthorized, "not trusted")
	want("", first, "b.example.org", fault.Unauthorized, "not b.example.org")
	want("", "", "", fault.Invalid, "write https")

	// Half of a renewal leaves the old certificate in use.
	issue(t, name, certFile, filepath.Join(p.dir, "elsewhere.pem"))
	want("", first, name, nil, "")
	second := issue(t, name, certFile, keyFile)
	want("", second, name, nil, "")
	want("", first, name, fault.Unauthorized, "not trusted")

	restart()
	want("", second, name, nil, "")
	local, err := ReadEndpoint(p.dir)
	check(t, err)
	_, err = clientOf(t, local).Info(t.Context())
	check(t, err)

	restart(WithTLS("", ""))
	want("", "", "", nil, "")
}

func TestBadTLSSettingsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert, key, otherKey := filepath.Join(dir, "cert"), filepath.Join(dir, "key"), filepath.Join(dir, "other")
	issue(t, "a", cert, otherKey)
	ca := issue(t, "a", cert, key)
	for mention, option := range map[string]ListenOption{
		"needs both":          WithTLS(cert, ""),
		"cannot read the key": WithTLS(cert, key+".missing"),
		"not a plain file":    WithTLS(dir, key),
		"does not match":      WithTLS(cert, otherKey),
		"switched":            WithTLS(key, cert),
	} {
		if _, err := Listen(dir, "", option); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("got %v, want an error that mentions %q", err, mention)
		}
	}
	for _, endpoint := range []Endpoint{{URL: "http://127.0.0.1:1", CA: ca}, {URL: "127.0.0.1:1", CA: "not PEM"}} {
		if _, err := NewClient(endpoint); !errors.Is(err, fault.Invalid) {
			t.Errorf("a client of %s gave %v", endpoint.URL, err)
		}
	}
}
