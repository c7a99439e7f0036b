package tests

import (
	"maps"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// bystanders is two peers and a counter, which no mistake may harm.
type bystanders struct {
	*cluster
	host, other *peer
}

func startBystanders(t *testing.T) bystanders {
	c := startCluster(t, 2)
	b := bystanders{c, c.peers[0], c.peers[1]}
	b.host.spawn("count", "counter")
	b.other.expectReply("count", "7", 7)
	return b
}

func (b bystanders) expectUnharmed() {
	b.t.Helper()
	b.awaitMembership()
	for _, p := range b.live() {
		p.expectTotal("count", 7)
		if members := slices.Sorted(maps.Keys(p.memberStates())); len(members) != len(b.peers) {
			b.t.Errorf("%s has the members %v, want %v", p, members, b.peers)
		}
	}
	if listed := b.other.agents(); len(listed) != 1 || listed[0].Host != b.host.name {
		b.t.Errorf("the cluster lists %+v, want only the counter on %s", listed, b.host)
	}
}

func TestBadRequestsNameTheirCauseAndChangeNothing(t *testing.T) {
	t.Parallel()
	b := startBystanders(t)
	for _, p := range b.peers {
		for _, authorization := range []string{"", "Bearer ", "Bearer wrong", "Bearer " + except(b.peers, p)[0].endpoint.Load().Token} {
			header := "Authorization: " + authorization
			p.request("GET", "/v1/ticket", nil, header).refused(http.StatusUnauthorized, "unauthorized", "token")
			p.request("POST", agentPath("count", "/messages"), nil, header).refused(http.StatusUnauthorized, "unauthorized", "token")
			p.request("DELETE", agentPath("count", ""), nil, header).refused(http.StatusUnauthorized, "unauthorized", "token")
		}
		p.request("GET", "/healthz", nil, "Authorization: ").expect(http.StatusOK)

		for _, a := range []answer{
			p.trySend("nobody", "1"), p.trySend("nobody", "1", "route=flood"), p.trySend("nobody", "1", "async=true"),
			p.tryLocate("nobody"), p.tryMove("nobody", b.host.name), p.tryStop("nobody"),
		} {
			a.refused(http.StatusNotFound, "unknown_agent", "nobody")
		}
		p.trySpawn("new", spec{Kind: "teapot"}).refused(http.StatusBadRequest, "unknown_kind", "teapot")
		p.trySpawn("new", spec{Kind: "teapot", On: b.host.name}).refused(http.StatusBadRequest, "unknown_kind", "teapot")
		p.trySpawn("new", spec{Kind: "echo", On: "atlantis"}).refused(http.StatusBadRequest, "unknown_peer", "atlantis")
		p.tryMove("count", "atlantis").refused(http.StatusBadRequest, "unknown_peer", "atlantis")
		p.trySpawn("count", spec{Kind: "echo"}).refused(http.StatusConflict, "name_taken", "count")
		p.trySend("count", "seven").refused(http.StatusUnprocessableEntity, "handler_failed", "seven")

		// If it got through, this would add 1.
		oversized := "1" + strings.Repeat(" ", maxMessageBytes)
		p.trySend("count", oversized).refused(http.StatusRequestEntityTooLarge, "too_large", "16 MiB")
		p.trySend("count", oversized, "async=true").refused(http.StatusRequestEntityTooLarge, "too_large", "16 MiB")
	}
	b.awaitNoCopies()
	b.expectUnharmed()
	// The failed spawns have not used up the name.
	b.other.spawn("new", "echo")
}

func TestMoveToADeadPeerIsRefusedAndTheAgentRunsOn(t *testing.T) {
	t.Parallel()
	b := startBystanders(t)
	dead := b.grow(1)[0]
	b.awaitMembership()
	dead.kill()
	for _, p := range b.live() {
		p.tryMove("count", dead.name).refused(http.StatusConflict, "move_refused", dead.name)
		p.expectTotal("count", 7)
	}
	// A refused move does not happen later either.
	b.restart(dead)
	b.expectUnharmed()
	b.other.move("count", dead)
	b.other.expectTotal("count", 7)
}

func TestPeerThatCannotStartNamesTheCauseAndHarmsNobody(t *testing.T) {
	t.Parallel()
	b := startBystanders(t)
	ticket := b.host.ticket()
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = busy.Close() }()
	busyPort := strconv.Itoa(busy.Addr().(*net.TCPAddr).Port)

	// One folder takes every mistake, and must be fit for use afterwards.
	dir := filepath.Join(t.TempDir(), "peer")
	run := func(name, ticket string, flags ...string) outcome {
		return fpnode(t, append([]string{"run", "--dir", dir, "--name", name, "--join", ticket}, flags...)...)
	}
	run("p2", "nonsense").fails(1, "ticket")
	run("p2", ticket[:len(ticket)-8]).fails(1, "ticket")
	run("p2", withAnotherSecret(t, ticket)).fails(1, "ticket", "secret")
	run(b.other.name, ticket).fails(1, b.other.name, "taken")
	run("p2", ticket, "--api", "127.0.0.1:"+busyPort).fails(1, busyPort, "in use")
	run("p2", ticket, "--listen", "/ip4/127.0.0.1/tcp/"+busyPort).fails(1, busyPort, "in use")
	// libp2p would by default share a port with another libp2p host.
	for _, addr := range b.host.info().Addrs {
		addr, _, _ = strings.Cut(addr, "/p2p/")
		run("p2", ticket, "--listen", addr).fails(1, addr, "in use")
	}
	fpnode(t, "run", "--dir", b.host.dir).fails(1, b.host.dir, "in use")
	// The loser of the folder has left the owner's api.json alone.
	b.host.fpnode("locate", "count").succeeds()
	b.expectUnharmed()

	late := newPeer(t, "p2", dir)
	late.launch("--name", late.name, "--join", ticket)
	late.awaitServing()
	b.peers = append(b.peers, late)
	b.host.kill()
	b.restart(b.host)
	b.expectUnharmed()
}
