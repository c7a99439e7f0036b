package node

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestALonePeerGoesOnOnceItsLossIsAccepted(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := start(t, Config{Dir: dir})
	wantReply(t, n, "total", "5", "5", WithKind("counter"))
	check(t, n.Close())
	n = start(t, Config{Dir: dir})
	wantReply(t, n, "total", "1", "6")
	check(t, n.Close())
	check(t, os.Remove(onlyLog(t, dir)))

	if _, err := Start(t.Context(), Config{Dir: dir}); err == nil || !strings.Contains(err.Error(), "start with --accept-loss") {
		t.Fatalf("Start = %v", err)
	}
	n = start(t, Config{Dir: dir, AcceptLoss: true})
	wantReply(t, n, "total", "2", "7")
	check(t, n.Close())
	wantReply(t, start(t, Config{Dir: dir}), "total", "0", "7")
}

// A peer that was behind would wait for every other member.
func TestAcceptLossDoesNothingToAWholeStore(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a"})
	dir := t.TempDir()
	b := start(t, Config{Dir: dir, Name: "b", Join: a.Ticket(), AcceptLoss: true})
	c := start(t, Config{Name: "c", Join: a.Ticket()})
	awaitSettled(t, a, b, c)
	spawn(t, b, "total", Spec{Kind: "counter"})
	wantReply(t, b, "total", "5", "5")
	check(t, c.Close())
	check(t, b.Close())
	wantReply(t, start(t, Config{Dir: dir, AcceptLoss: true}), "total", "1", "6")
}

func TestALossOfTheWholeMembershipCannotBeAccepted(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// The failed start leaves a commit with only the peer's identity, which the next moves to a table.
	if _, err := Start(t.Context(), Config{Dir: dir, Listen: start(t, Config{}).Info().Addrs[:1]}); err == nil {
		t.Fatal("a peer has started on a busy port")
	}
	check(t, start(t, Config{Dir: dir}).Close())
	check(t, os.Remove(onlyLog(t, dir)))

	if _, err := Start(t.Context(), Config{Dir: dir, AcceptLoss: true}); err == nil || !strings.Contains(err.Error(), "before the peer had a cluster; --accept-loss cannot help") {
		t.Errorf("Start = %v", err)
	}
}

func onlyLog(t *testing.T, dir string) string {
	t.Helper()
	logs, _ := filepath.Glob(filepath.Join(dir, "store", "*.log"))
	if len(logs) != 1 {
		t.Fatalf("the logs are %q", logs)
	}
	return logs[0]
}
