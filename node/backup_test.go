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

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wasm"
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

func startRestored(t *testing.T, config Config, archive []byte) (nodes []*Node) {
	t.Helper()
	restored, err := Restore(t.Context(), bytes.NewReader(archive), RestoreOptions{Into: t.TempDir()})
	check(t, err)
	for _, name := range restored.Backup.Peers {
		config.Dir = restored.Dirs[name]
		nodes = append(nodes, start(t, config))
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

	nodes := startRestored(t, Config{}, archive)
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

func TestARestoredClusterReusesNoNumberThatOthersHaveSeen(t *testing.T) {
	t.Parallel()
	kinds := agentrt.Kinds{
		"relay": func(step *agentrt.Step, msg agentrt.Message) error {
			step.Send("till", msg.Body)
			return nil
		},
		"till": func(step *agentrt.Step, _ agentrt.Message) error {
			step.Send("box", []byte(step.ID()))
			return nil
		},
	}
	for _, level := range []agentrt.Protection{Disk, Quorum} {
		t.Run(string(level), func(t *testing.T) {
			t.Parallel()
			old := clusterOf(t, Config{Kinds: kinds}, "a", "b", "c")
			for _, n := range old {
				n.admin.Snapshots.Lease = time.Minute
			}
			for name, kind := range map[string]string{"relay": "relay", "till": "till", "box": "mailbox"} {
				spawn(t, old[0], name, Spec{Kind: kind, Protect: level})
			}
			// pay returns the next mail, which has the ID of a step that an agent has caused.
			pay := func(n *Node, after uint64) Mail {
				t.Helper()
				wantReply(t, n, "relay", "", "")
				mail, _, err := n.Inbox(t.Context(), "box", InboxQuery{After: after, Wait: DefaultWait})
				if err != nil || len(mail) != 1 {
					t.Fatalf("the mail after %d is %v, %v", after, mail, err)
				}
				return mail[0]
			}
			saved := pay(old[0], 0)
			_, archive := backUp(t, old[0], BackupOptions{})
			lost := pay(old[0], saved.Seq)
			spawn(t, old[0], "later", Spec{Kind: "mailbox"})
			wantReply(t, old[0], "later", "", "1")

			n := startRestored(t, Config{Kinds: kinds}, archive)[0]
			if next := pay(n, lost.Seq); bytes.Equal(next.Body, lost.Body) {
				t.Errorf("two steps have the ID %s", next.Body)
			}
			spawn(t, n, "later", Spec{Kind: "mailbox"})
			if seq, err := n.Call(t.Context(), "later", nil); err != nil || string(seq) == "1" {
				t.Errorf("a mailbox whose name the old cluster has used begins at %s, %v", seq, err)
			}
		})
	}
}

func TestAPeerWhoseDiskHasStalledHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	nodes, disk := clusterWithTroubledDisk(t, "a", "b")
	nodes[1].admin.Snapshots.Lease = time.Minute
	disk.stallUntil(t)
	go func() { _ = nodes[0].store.Commit(nil) }()
	awaitPeer(t, nodes[1], "a", Suspect, DiskStalled)
	_, err := nodes[1].Backup(t.Context(), io.Discard, BackupOptions{})
	wantFault(t, err, fault.Unavailable, "its disk has stalled")
}

func TestARestoreThroughALinkStaysInOneFolder(t *testing.T) {
	t.Parallel()
	_, archive := backUp(t, patientCluster(t, "a")[0], BackupOptions{})
	here := t.TempDir()
	check(t, os.Symlink(t.TempDir(), filepath.Join(here, "link")))
	restored, err := Restore(t.Context(), bytes.NewReader(archive), RestoreOptions{Into: here + "/link/../new"})
	check(t, err)
	if entries, err := os.ReadDir(filepath.Dir(restored.Dirs["a"])); err != nil || len(entries) != 1 || entries[0].Name() != "a" {
		t.Errorf("the folder has %v, %v", entries, err)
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

	restored := startRestored(t, Config{}, archive)[0]
	eventually(t, "the missing peer is suspect", func() bool {
		return slices.ContainsFunc(restored.Peers(), func(p Peer) bool { return p.Name == "c" && p.State == Suspect })
	})
	check(t, restored.Forget(ctx, "c", ForgetOptions{Force: true}))
	wantReply(t, restored, "kept", "1", "8")
}

func TestABackupFailsIfAModuleCannotBeRead(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := start(t, Config{Dir: dir, Name: "a"})
	n.admin.Snapshots.Lease = time.Minute
	module := wasmtest.Tally(1)
	check(t, n.library.Restore(module))
	file := filepath.Join(dir, wasm.LibraryFolder, wasm.FileOf(wasm.KindOf(module)))
	check(t, errors.Join(os.Remove(file), os.Mkdir(file, 0o700)))
	_, err := n.Backup(t.Context(), io.Discard, BackupOptions{})
	wantFault(t, err, fault.Unavailable, "cannot be read")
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
