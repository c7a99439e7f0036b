package httpapi

import (
	"net"
	"strings"
	"testing"
)

// losePort stops the server and binds its port, as another process might.
func (p *peer) losePort() net.Listener {
	p.Helper()
	address := p.server.settings.Address
	check(p.T, p.server.Close())
	other, err := new(net.ListenConfig).Listen(p.Context(), "tcp", address)
	check(p.T, err)
	p.Cleanup(func() { _ = other.Close() })
	return other
}

func TestARestartReplacesATakenPortThatNobodyNamed(t *testing.T) {
	p := startPeer(t, "a", "")
	token := p.server.Endpoint().Token
	for _, again := range []string{"", "", "127.0.0.1:0", ""} {
		taken := p.losePort().Addr().String()
		p.serve(again)
		endpoint, err := ReadEndpoint(p.dir)
		check(t, err)
		if p.server.settings.Address == taken || endpoint.URL != "http://"+p.server.settings.Address || endpoint.Token != token {
			t.Fatalf("with %s taken, Listen(%q) bound %s and published %+v", taken, again, p.server.settings.Address, endpoint)
		}
	}
	fresh := p.server.settings.Address
	check(t, p.server.Close())
	if p.serve(""); p.server.settings.Address != fresh {
		t.Errorf("%s was not remembered: the API is now on %s", fresh, p.server.settings.Address)
	}
}

func TestARestartFailsIfANamedPortIsTaken(t *testing.T) {
	p := startPeer(t, "a", "")
	named := p.server.settings.Address
	for _, again := range []string{named, ""} {
		check(t, p.server.Close())
		p.serve(again)
	}
	p.losePort()
	for _, again := range []string{"", named} {
		if _, err := Listen(p.dir, again); err == nil || !strings.Contains(err.Error(), named) {
			t.Errorf("with %s taken, Listen(%q) = %v", named, again, err)
		}
	}
}
