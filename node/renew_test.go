package node

import (
	"testing"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/store"
)

func renew(t *testing.T, dir, salt string) {
	t.Helper()
	s, err := store.Open(dir)
	check(t, err)
	check(t, renewCluster(s, []byte(salt)))
	check(t, s.Close())
}

func TestARenewedClusterIsAnotherOne(t *testing.T) {
	t.Parallel()
	dirA, dirB := t.TempDir(), t.TempDir()
	a := start(t, Config{Dir: dirA, Name: "a"})
	b := start(t, Config{Dir: dirB, Name: "b", Join: a.Ticket()})
	before, oldTicket := a.transport.Cluster(), a.Ticket()
	check(t, b.Close())
	check(t, a.Close())
	renew(t, dirA, "one")
	renew(t, dirB, "one")

	_, err := Start(t.Context(), Config{Dir: dirB, Join: oldTicket})
	wantFault(t, err, fault.Conflict, "another cluster")
	a, b = start(t, Config{Dir: dirA}), start(t, Config{Dir: dirB})
	after := a.transport.Cluster()
	if after.ID() == before.ID() || after.ID() != b.transport.Cluster().ID() || after.Secrets[0] != before.Secrets[0] {
		t.Errorf("cluster %s became %s at a and %s at b, or lost its secret", before.ID(), after.ID(), b.transport.Cluster().ID())
	}
	for _, m := range a.transport.Members() {
		if m.Name == "b" && len(m.Addrs) > 0 {
			t.Errorf("a remembers that b was at %v", m.Addrs)
		}
	}
}
