package tests

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/transport"
)

// ticketAddrs returns the addresses that one peer's ticket gives for another.
func ticketAddrs(t *testing.T, issuer, of *peer) (addrs []string) {
	t.Helper()
	ticket, err := transport.ParseTicket(issuer.ticket())
	must(t, err)
	id := of.info().ID
	for _, member := range ticket.Peers {
		for _, addr := range member.Addrs {
			if member.ID.String() == id {
				addrs = append(addrs, addr.String())
			}
		}
	}
	return addrs
}

func TestAdvertisedNameIsUsedRememberedAndCleared(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1, "--listen", "/ip4/127.0.0.1/tcp/0", "--timing", "wan")
	first := c.peers[0]
	bound := ticketAddrs(t, first, first)
	named := []string{strings.Replace(bound[0], "/ip4/127.0.0.1/", "/dns4/localhost/", 1)}
	restart := func(want []string, flags ...string) {
		t.Helper()
		first.kill()
		first.launch(flags...)
		first.awaitServing()
		if got := ticketAddrs(t, first, first); !slices.Equal(got, want) {
			t.Fatalf("after a restart with %q the ticket has %v, want %v", flags, got, want)
		}
	}

	restart(named, "--advertise", named[0])
	second := c.grow(1)[0]
	first.spawn("total", "counter")
	second.expectReply("total", "1", 1)
	restart(named)
	second.expectReply("total", "1", 2)
	restart(bound, "--advertise", "")
	second.expectReply("total", "1", 3)
}

func TestRunRefusesWrongNetworkFlags(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "peer")
	fpnode(t, "run", "--dir", dir, "--advertise", "localhost:4001").fails(2, "cannot advertise", "/dns4/")
	fpnode(t, "run", "--dir", dir, "--advertise", "/ip4/0.0.0.0/tcp/4001").fails(2, "cannot advertise", "should dial")
	fpnode(t, "run", "--dir", dir, "--timing", "moon").fails(2, "lan", "wan")
}
