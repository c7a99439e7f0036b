package node

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

func export(t *testing.T, n *Node, name string) []byte {
	t.Helper()
	file, err := readAndClose(n.Export(t.Context(), name))
	check(t, err)
	return file
}

func bringIn(t *testing.T, n *Node, file []byte, options ImportOptions) Imported {
	t.Helper()
	imported, err := n.Import(t.Context(), bytes.NewReader(file), options)
	check(t, err)
	return imported
}

func TestAnExportRunsInAnotherCluster(t *testing.T) {
	stuck := newGate()
	defer close(stuck.opened)
	from, to := clerks(t, stuck.kinds(), "a", "b", "c"), clerks(t, nil, "x", "y", "z")
	spawn(t, from[0], "stuck", Spec{Kind: "gate"})
	var names []string
	for _, level := range levels {
		for _, size := range []string{"small", "fill"} {
			name := string(level) + "-" + size
			names = append(names, name)
			spawn(t, from[0], name, Spec{Kind: "clerk", On: "b", Protect: level})
			wantReply(t, from[0], name, size+"\nafter late 1h\nsend stuck hello", "1", WithKey("first"))
			file := export(t, from[2], name)
			wantReply(t, from[0], name, "", "2")

			got := bringIn(t, to[0], file, ImportOptions{})
			if got.Agent.Protect != level || got.Agent.Host != "x" || got.File.Keys != 1 || got.File.Timers != 1 || got.File.Outbox != 1 {
				t.Fatalf("the import gave %+v", got)
			}
			if was, is := look(t, from[0], name), look(t, to[1], name); fmt.Sprint(was.Folders, was.Timers) != fmt.Sprint(is.Folders, is.Timers) || is.OutboxCount != 0 {
				t.Fatalf("%s was %+v, and is %+v", name, was, is)
			}
			wantReply(t, to[1], name, size+"\nafter late 1h\nsend stuck hello", "1", WithKey("first"))
			wantReply(t, to[1], name, "", "2")
		}
	}
	for _, letter := range awaitLetters(t, to[1], len(names)) {
		if !letter.InDoubt || letter.Agent != "stuck" || string(letter.Body) != "hello" || !slices.Contains(names, letter.From) {
			t.Fatalf("a dead letter is %+v", letter)
		}
	}
	// The groups have it all, and so does a peer that the agent moves to.
	for _, name := range names[:4] {
		_, err := to[1].Move(t.Context(), name, "z")
		check(t, err)
	}
	check(t, to[0].Close())
	for _, name := range names {
		wantReply(t, to[1], name, "", "3")
		if strings.HasSuffix(name, "fill") && folderOf(t, to[1], name, "f39") != strings.Repeat("\x27", 100) {
			t.Fatalf("%s has lost a folder", name)
		}
	}
}

func TestAnExportIsOneMomentOfAnAgentThatNeverRests(t *testing.T) {
	nodes := clerks(t, nil, "a", "b", "c")
	a := nodes[0]
	for _, level := range levels {
		name := string(level)
		spawn(t, a, name, Spec{Kind: "clerk", Protect: level})
		tell(t, a, name, "fill")
		ctx, stop := context.WithCancel(t.Context())
		var busy sync.WaitGroup
		for _, moves := range []bool{false, true} {
			busy.Go(func() {
				for i := 0; ctx.Err() == nil; i++ {
					body := ""
					if moves {
						body = "move " + nodes[i%3].Info().Name
					}
					_, _ = a.Call(ctx, name, []byte(body))
				}
			})
		}
		for i := range 3 {
			reply, err := a.Call(t.Context(), name, nil)
			check(t, err)
			copied := bringIn(t, a, export(t, nodes[i], name), ImportOptions{As: fmt.Sprint(name, i), Protect: Disk})
			seen, _ := strconv.Atoi(string(reply))
			count, twin := folderOf(t, a, copied.Agent.Name, "count"), folderOf(t, a, copied.Agent.Name, "twin")
			if steps, _ := strconv.Atoi(count); count != twin || steps < seen || copied.File.Folders != 42 {
				t.Errorf("after step %d of %s, its export has %d folders and the counts %s and %s", seen, name, copied.File.Folders, count, twin)
			}
		}
		stop()
		busy.Wait()
	}
}

func TestAnImportTakesTheNameOfAStoppedAgent(t *testing.T) {
	nodes := clerks(t, nil, "a", "b")
	a, b, ctx := nodes[0], nodes[1], t.Context()
	spawn(t, a, "box", Spec{Kind: "mailbox"})
	wantReply(t, b, "box", "one", "1")
	file := export(t, a, "box")
	wantReply(t, b, "box", "two", "2")
	_, err := a.Import(ctx, bytes.NewReader(file), ImportOptions{})
	wantFault(t, err, fault.NameTaken, "--as")

	check(t, a.Stop(ctx, "box"))
	for _, n := range []*Node{a, start(t, Config{})} {
		bringIn(t, n, file, ImportOptions{})
		if n == a {
			n = b
		}
		tell(t, n, "box", "three")
		// A reader of the original must not miss it.
		if mail, _, err := n.Inbox(ctx, "box", InboxQuery{After: 2}); err != nil || len(mail) != 1 || string(mail[0].Body) != "three" {
			t.Fatalf("after the second message there is %+v, %v", mail, err)
		}
	}
}

func TestImportedTimersFire(t *testing.T) {
	stuck := newGate()
	config := Config{Dir: t.TempDir(), Kinds: stuck.kinds(), StepTimeout: time.Hour}
	n := start(t, config)
	spawn(t, n, "x", Spec{Kind: "gate"})
	check(t, n.Send(t.Context(), "x", []byte("note late"), WithDelay(time.Millisecond)))
	<-stuck.entered
	file := export(t, n, "x")
	close(stuck.opened)

	config.Dir, config.Kinds = t.TempDir(), agentrt.Kinds{"gate": clerk}
	to := start(t, config)
	ids := map[string]bool{}
	for _, name := range []string{"x", "copy"} {
		bringIn(t, to, file, ImportOptions{As: name})
		eventually(t, "the delayed message is handled", func() bool { return len(look(t, to, name).Folders) > 0 })
		ids[folderOf(t, to, name, "noted late")] = true
	}
	if len(ids) != 2 {
		t.Fatal("the steps of two agents had one ID")
	}
}

func TestAnExportCarriesItsModule(t *testing.T) {
	from, to := start(t, Config{}), start(t, Config{})
	spawn(t, from, "x", Spec{Kind: uploadModule(t, from, wasmtest.Tally('o'))})
	wantReply(t, from, "x", "", "o")
	bringIn(t, to, export(t, from, "x"), ImportOptions{})
	wantReply(t, to, "x", "", "oo")

	var archive, file bytes.Buffer
	_, err := to.Backup(t.Context(), &archive, BackupOptions{})
	check(t, err)
	_, err = ExportFromBackup(t.Context(), &archive, "x", &file)
	check(t, err)
	third := start(t, Config{})
	bringIn(t, third, file.Bytes(), ImportOptions{})
	wantReply(t, third, "x", "", "ooo")
}

func TestAnImportEndsAJourney(t *testing.T) {
	stuck := newGate()
	defer close(stuck.opened)
	from, to := clerks(t, stuck.kinds(), "a")[0], clerks(t, stuck.kinds(), "a")[0]
	_, err := from.Launch(t.Context(), []byte("{name: trip, kind: gate, steps: [{id: one, at: a}]}"))
	check(t, err)
	<-stuck.entered
	if state := look(t, from, "trip"); len(state.Folders) != 0 || len(state.Timers) == 0 || state.Timers[0].Type != "journey" {
		t.Fatalf("the traveller has %+v", state)
	}
	if got := bringIn(t, to, export(t, from, "trip"), ImportOptions{}); !got.File.Travelling {
		t.Fatalf("the import gave %+v", got)
	}
	report, err := to.Journey(t.Context(), "trip", JourneyQuery{})
	if state := look(t, to, "trip"); err != nil || report.State != "failed" || !strings.Contains(report.Reason, "imported") || state.Running || state.TimerCount > 0 {
		t.Fatalf("its journey is %+v, %v, and it has %+v", report, err, state)
	}
}

func TestARefusedImportChangesNothing(t *testing.T) {
	from := clerks(t, nil, "a")[0]
	spawn(t, from, "x", Spec{Kind: "clerk"})
	tell(t, from, "x", "fill")
	file := export(t, from, "x")
	check(t, from.Stop(t.Context(), "x"))
	flipped := bytes.Clone(file)
	flipped[len(file)-200]++
	for _, c := range []struct {
		to      *Node
		file    io.Reader
		options ImportOptions
		code    fault.Code
		mention string
	}{
		{from, bytes.NewReader(flipped), ImportOptions{}, fault.Invalid, "damaged"},
		{from, bytes.NewReader(file[:len(file)-1]), ImportOptions{}, fault.Invalid, "cut short"},
		{from, bytes.NewReader(file), ImportOptions{As: "a\x00"}, fault.Invalid, "name"},
		{from, bytes.NewReader(file), ImportOptions{Protect: Quorum}, fault.Unavailable, "peers"},
		{start(t, Config{}), bytes.NewReader(file), ImportOptions{}, fault.UnknownKind, "clerk"},
	} {
		_, err := c.to.Import(t.Context(), c.file, c.options)
		wantFault(t, err, c.code, c.mention)
		_, err = c.to.Locate(t.Context(), "x")
		wantFault(t, err, fault.UnknownAgent, "x")
		if left, _ := os.ReadDir(c.to.imports.dir); len(left) > 0 {
			t.Fatalf("%v is left behind", left)
		}
	}
}

func TestImportsShareTheRoomOnTheDisk(t *testing.T) {
	var all imports
	check(t, all.open(t.TempDir(), nil))
	var spools []*spool
	for range importsAtOnce {
		s, err := all.newSpool(func() int64 { return 100 })
		check(t, err)
		spools = append(spools, s)
	}
	_, err := all.newSpool(nil)
	wantFault(t, err, fault.Overloaded, "imports")
	write := func(s *spool) error {
		_, err := s.Write(make([]byte, 30))
		return err
	}
	check(t, write(spools[0]))
	wantFault(t, write(spools[1]), fault.DiskFull, "no room")
	for _, s := range spools[:importsAtOnce-1] {
		s.remove()
	}
	defer spools[importsAtOnce-1].remove()
	check(t, write(spools[importsAtOnce-1]))
}

func TestExportFromABackupThatLacksAPeer(t *testing.T) {
	nodes := clerks(t, nil, "a", "b", "c")
	a := nodes[0]
	for name, spec := range map[string]Spec{"here": {}, "there": {On: "c"}, "memory": {Protect: Memory}, "quorum": {On: "c", Protect: Quorum}, "stopped": {}} {
		spec.Kind = "clerk"
		spawn(t, a, name, spec)
		tell(t, a, name, "fill")
	}
	check(t, a.Stop(t.Context(), "stopped"))
	check(t, nodes[2].Close())
	for _, n := range nodes[:2] {
		eventually(t, "the peer is missed", func() bool { return !n.transport.Alive(nodes[2].transport.Self().ID) })
	}
	var archive bytes.Buffer
	if info, err := a.Backup(t.Context(), &archive, BackupOptions{Partial: true}); err != nil || len(info.Missing) != 1 {
		t.Fatalf("the backup is %+v, %v", info, err)
	}
	for name, mention := range map[string]string{"here": "", "quorum": "", "there": "lacks c", "memory": "memory agent", "stopped": "stopped", "nobody": "no agent"} {
		var file bytes.Buffer
		doubt, err := ExportFromBackup(t.Context(), bytes.NewReader(archive.Bytes()), name, &file)
		if mention != "" {
			if err == nil || !strings.Contains(err.Error(), mention) || file.Len() > 0 {
				t.Errorf("%s gave %d bytes and %v", name, file.Len(), err)
			}
			continue
		}
		if err != nil || doubt != "" {
			t.Fatalf("%s gave %q, %v", name, doubt, err)
		}
		if got := bringIn(t, a, file.Bytes(), ImportOptions{As: name + "-copy", Protect: Disk}); got.File.Folders != 42 {
			t.Fatalf("%s is %+v", name, got)
		}
		wantReply(t, a, name+"-copy", "", "2")
	}
}
