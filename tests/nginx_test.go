//go:build nginx && linux

package tests

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var proxyIP = net.IPv4(127, 0, 0, 2)

// proxy is nginx with the configuration in examples/deploy. As a peer, it takes requests.
type proxy struct {
	*peer
	certFile string
}

func startNginx(t *testing.T, behind *peer) proxy {
	t.Helper()
	dir, upstream := t.TempDir(), behind.endpoint.Load()
	roots := certify(t, proxyIP, filepath.Join(dir, "chain.pem"), filepath.Join(dir, "key.pem"))
	// Other tests bind only 127.0.0.1, so none can take this port before nginx does.
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: proxyIP})
	must(t, err)
	address := listener.Addr().String()
	must(t, listener.Close())

	site := strings.NewReplacer("listen 443", "listen "+address, "/etc/fpnode", dir,
		"127.0.0.1:7070", strings.TrimPrefix(upstream.URL, "http://")).Replace(deployed(t, "nginx.conf"))
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		site += fmt.Sprintf("%s_temp_path %s;\n", kind, kind)
	}
	config := "daemon off; master_process off; pid pid; error_log stderr; events {} http { access_log off;\n" + site + "}"
	must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	cmd := exec.Command("nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	dieWithTests(cmd)

	p := newPeer(t, "nginx", dir)
	p.process = startCommand(t, &p.output, cmd)
	p.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	p.endpoint.Store(&endpoint{URL: "https://" + address + "/fpnode", Token: upstream.Token})
	eventually(t, func() error {
		if p.process.ended() {
			t.Fatal("nginx did not start")
		}
		return p.request("GET", "/healthz", nil).check(http.StatusOK)
	})
	return proxy{p, filepath.Join(dir, "chain.pem")}
}

func (p proxy) aim(cmd *exec.Cmd) {
	e := p.endpoint.Load()
	cmd.Env = append(cmd.Env, "FPNODE_API="+e.URL, "FPNODE_TOKEN="+e.Token, "FPNODE_CA="+p.certFile)
}

func TestNginxPassesNamesBodiesAndLinksUnderAPrefix(t *testing.T) {
	t.Parallel()
	behind := startCluster(t, 1).peers[0]
	p := startNginx(t, behind)
	for _, name := range []string{"cart/42", "/", "//", "a/../b", "a b+c", "100%", "%2F", "?#&", "Zürich/東京"} {
		expectOutput(fpnodeWith(t, p.aim, "send", name, "5", "--kind", "counter", "--key", `"k"`), "5")
		behind.expectTotal(name, 5)
	}
	largest := make([]byte, 16<<20)
	if reply := p.request("POST", agentPath("echo", "/messages", "kind=echo"), largest).expect(http.StatusOK).body; !bytes.Equal(reply, largest) {
		t.Errorf("the largest message got %d bytes back", len(reply))
	}
	launch := p.request("POST", "/v1/itineraries", []byte("{name: a/b, kind: courier, steps: [{id: one, at: p0, message: put k v}]}"))
	if location := launch.expect(http.StatusCreated).header.Get("Location"); !strings.HasSuffix(location, "/fpnode/v1/itineraries/a%2Fb") {
		t.Errorf("the journey is said to be at %s", location)
	}
	p.request("GET", "/", nil).expect(http.StatusOK)
	p.request("GET", "/assets/main.js", nil).expect(http.StatusOK)
	scraper := "Authorization: Bearer " + strings.TrimSpace(behind.fpnode("metrics-token").succeeds())
	p.request("GET", "/metrics", nil, scraper).expect(http.StatusOK)
	p.request("GET", "/v1/ticket", nil, scraper).expect(http.StatusUnauthorized)
}

func TestNginxPassesEachEventOn(t *testing.T) {
	t.Parallel()
	p := startNginx(t, startCluster(t, 1).peers[0])
	p.spawn("cart/42", "mailbox")
	e := p.endpoint.Load()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, e.URL+agentPath("cart/42", "/inbox"), nil)
	must(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + e.Token}, "Accept": {"text/event-stream"}}
	response, err := p.client.Do(request)
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	p.expectReply("cart/42", "hi", 1)
	readUntil(t, []*bufio.Reader{bufio.NewReader(response.Body)}, `"body":"aGk="`)
}

func TestNginxErrorsAreClassifiedAndOutlasted(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	behind := c.peers[0]
	p := startNginx(t, behind)
	follow := func() *transcript {
		cmd, printed := command(t.Context(), t, "recv", "cart/42", "--follow"), new(transcript)
		p.aim(cmd)
		t.Cleanup(startCommand(t, printed, cmd).kill)
		return printed
	}
	p.expectReply("cart/42", "first", 1, "kind=mailbox")
	early := follow()
	early.await(t, "first")

	behind.kill()
	fpnodeWith(t, p.aim, "send", "cart/42").fails(1, "outcome_unknown", "502")
	fpnodeWith(t, p.aim, "recv", "cart/42").fails(1, "unavailable", "502")
	late := follow()
	late.await(t, "still trying")
	early.await(t, "still trying")

	c.restart(behind)
	behind.expectReply("cart/42", "second", 2)
	early.await(t, "second")
	late.await(t, "second")
}
