package node

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// patientCluster has holds that no slow machine lets run out.
func patientCluster(t *testing.T, names ...string) []*Node {
	t.Helper()
	nodes := cluster(t, nil, names...)
	for _, n := range nodes {
		n.admin.Snapshots.Lease = time.Minute
	}
	return nodes
}

func backUp(t *testing.T, n *Node, options BackupOptions) (BackupInfo, []byte) {
	t.Helper()
	var archive bytes.Buffer
	info, err := n.Backup(t.Context(), &archive, options)
	check(t, err)
	return info, archive.Bytes()
}

func startRestored(t *testing.T, archive []byte) (nodes []*Node) {
	t.Helper()
	restored, err := Restore(t.Context(), bytes.NewReader(archive), RestoreOptions{Into: t.TempDir()})
	check(t, err)
	for _, name := range restored.Backup.Peers {
		nodes = append(nodes, start(t, Config{Dir: restored.Dirs[name]}))
	}
	return nodes
}

func TestABackupUnderTrafficRestoresToACurrentCluster(t *testing.T) {
	t.Parallel()
	old := patientCluster(t, "a", "b", "c")
	a, b, ctx := old[0], old[1], t.Context()
	kind, err := b.Upload(ctx, wasmtest.Tally(1))
	check(t, err)
	spawn(t, b, "guest", Spec{Kind: kind})
	spawn(t, a, "sum", Spec{Kind: "counter", Protect: Quorum})
	spawn(t, a, "box", Spec{Kind: "mailbox"})
	spawn(t, a, "brief", Spec{Kind: "counter", Protect: Memory})
	wantReply(t, b, "box", "first", "1")
	check(t, b.Send(ctx, "sum", []byte("no number")))
	awaitLetters(t, a, 1)

	var traffic sync.WaitGroup
	sending, stop := context.WithCancel(ctx)
	wantReply(t, b, "sum", "1", "1")
	traffic.Go(func() {
		for sending.Err() == nil {
			_, _ = b.Call(sending, "sum", []byte("1"))
		}
	})
	info, archive := backUp(t, a, BackupOptions{})
	stop()
	traffic.Wait()
	if !slices.Equal(info.Peers, []string{"a", "b", "c"}) || info.Modules != 1 || info.Bytes != int64(len(archive)) || info.Missing != nil {
		t.Errorf("the backup is %+v", info)
	}
	for _, n := range old {
		eventually(t, "the snapshots are dropped", func() bool { return n.admin.Snapshots.Open() == 0 })
	}
	wantReply(t, a, "box", "too late", "2")

	nodes := startRestored(t, archive)
	total, err := nodes[2].Call(ctx, "sum", []byte("0"))
	if count, _ := strconv.Atoi(string(total)); err != nil || count < 1 {
		t.Fatalf("the restored sum is %q, %v", total, err)
	}
	_, err = nodes[0].Call(ctx, "guest", nil)
	check(t, err)
	if got := awaitBodies(t, nodes[1], "box", 1); got != "first" {
		t.Errorf("the restored mailbox has %q", got)
	}
	awaitLetters(t, nodes[0], 1)
	_, err = nodes[1].Call(ctx, "brief", nil)
	if !errors.Is(err, fault.AgentLost) && !errors.Is(err, fault.UnknownAgent) {
		t.Errorf("a call to a memory agent gave %v", err)
	}
	if nodes[0].transport.Cluster().ID() == a.transport.Cluster().ID() {
		t.Error("the restored cluster could meet the old one")
	}
}

func TestAPeerThatIsDownIsNamed(t *testing.T) {
	t.Parallel()
	old := patientCluster(t, "a", "b", "c")
	a, ctx := old[0], t.Context()
	spawn(t, a, "kept", Spec{Kind: "counter", Protect: Quorum, On: "c"})
	spawn(t, a, "lost", Spec{Kind: "counter", On: "c"})
	wantReply(t, a, "kept", "7", "7")
	check(t, old[2].Close())

	var nothing bytes.Buffer
	_, err := a.Backup(ctx, &nothing, BackupOptions{})
	if wantFault(t, err, fault.Unavailable, `would lack "c"`); nothing.Len() > 0 {
		t.Errorf("a backup that was refused wrote %d bytes", nothing.Len())
	}
	info, archive := backUp(t, a, BackupOptions{Partial: true})
	if m := info.Missing; len(m) != 1 || m[0].Peer != "c" || m[0].Agents != 1 || !slices.Equal(m[0].Names, []string{"lost"}) {
		t.Fatalf("it lacks %+v", m)
	}

	restored := startRestored(t, archive)[0]
	eventually(t, "the missing peer is suspect", func() bool {
		return slices.ContainsFunc(restored.Peers(), func(p Peer) bool { return p.Name == "c" && p.State == Suspect })
	})
	check(t, restored.Forget(ctx, "c", ForgetOptions{Force: true}))
	wantReply(t, restored, "kept", "1", "8")
}

// meddler acts once, at the first write.
type meddler struct {
	once sync.Once
	act  func()
}

func (m *meddler) Write(p []byte) (int, error) {
	m.once.Do(m.act)
	return len(p), nil
}

func TestABackupFailsIfASnapshotGoes(t *testing.T) {
	t.Parallel()
	nodes := patientCluster(t, "a", "b")
	_, err := nodes[0].Backup(t.Context(), &meddler{act: nodes[1].admin.Snapshots.Close}, BackupOptions{Partial: true})
	wantFault(t, err, fault.Unavailable, "peer b cannot be read: its snapshot is gone")

	_, err = nodes[0].Backup(t.Context(), &meddler{act: func() { check(t, nodes[0].Close()) }}, BackupOptions{Partial: true})
	wantFault(t, err, fault.Unavailable, "closed")
}

func TestARefusedRestoreChangesNothing(t *testing.T) {
	t.Parallel()
	_, archive := backUp(t, patientCluster(t, "a", "b")[0], BackupOptions{})
	parent := t.TempDir()
	into := filepath.Join(parent, "new", "deep")
	restore := func(in io.Reader, peer string) error {
		_, err := Restore(t.Context(), in, RestoreOptions{Into: into, Peer: peer})
		return err
	}
	wantEntries := func(dir string, count int) {
		t.Helper()
		if entries, err := os.ReadDir(dir); err != nil || len(entries) != count {
			t.Fatalf("%s has %v, %v", dir, entries, err)
		}
	}
	cut := archive[:len(archive)-1]
	wantFault(t, restore(bytes.NewReader(cut), ""), fault.Invalid, "cut short")
	// This one cannot seek, so its end is found only after all has been unpacked.
	wantFault(t, restore(bytes.NewBuffer(cut), ""), fault.Invalid, "cut short")
	wantEntries(parent, 0)

	check(t, restore(bytes.NewReader(archive), "a"))
	wantFault(t, restore(bytes.NewReader(archive), "a"), fault.Conflict, "not empty")
	wantFault(t, restore(bytes.NewBuffer(archive), ""), fault.Conflict, "not empty")
	outside := t.TempDir()
	if os.Symlink(outside, filepath.Join(into, "b")) == nil {
		wantFault(t, restore(bytes.NewReader(archive), "b"), fault.Conflict, "not empty")
		wantEntries(outside, 0)
		check(t, os.Remove(filepath.Join(into, "b")))
	}
	check(t, restore(bytes.NewBuffer(archive), "b"))
	wantEntries(into, 2)
}

func TestPeersRestoredOneByOneMeetThroughASeed(t *testing.T) {
	t.Parallel()
	old := patientCluster(t, "a", "b", "c")
	spawn(t, old[0], "sum", Spec{Kind: "counter", Protect: Quorum})
	wantReply(t, old[0], "sum", "7", "7")
	_, archive := backUp(t, old[0], BackupOptions{})
	var nodes []*Node
	var seeds []string
	for _, name := range []string{"c", "a", "b"} {
		restored, err := Restore(t.Context(), bytes.NewReader(archive), RestoreOptions{Into: t.TempDir(), Peer: name})
		check(t, err)
		n := start(t, Config{Dir: restored.Dirs[name], Seeds: seeds})
		nodes, seeds = append(nodes, n), n.Info().Addrs
	}
	for i, n := range nodes {
		wantReply(t, n, "sum", "1", strconv.Itoa(8+i))
	}
	wantReply(t, old[1], "sum", "0", "7")
}
