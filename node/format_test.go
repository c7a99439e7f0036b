package node

import (
	"archive/zip"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

// A fixture is the folders of a small cluster, as one format wrote them. Once that
// format is released its fixture is never written again.
var writeFixture = flag.String("write-fixture", "", "write the current format's fixture to this file")

var anyPort = []string{"/ip4/127.0.0.1/tcp/0"}

func TestEveryFormatOpensWhole(t *testing.T) {
	if *writeFixture != "" {
		makeFixture(t, *writeFixture)
	}
	fixtures, _ := filepath.Glob("testdata/format*.zip")
	if len(fixtures) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) {
			checkFixture(t, startFixture(t, unpack(t, fixture)))
		})
	}
}

// This folder's peer added 1 to a counter ten times in each of three runs, and each
// run ended with SIGKILL.
func TestAKilledPeerOfFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	dir := unpack(t, "testdata/killed1.zip")
	for _, total := range []string{"31", "32"} {
		n := start(t, Config{Dir: dir, Listen: anyPort})
		wantReply(t, n, "total", "1", total)
		check(t, n.Close())
	}
}

// In these folders a journey of 42 steps has done 20, and waits for c, which is down.
// Each step adds to n at a or b, but for the optional one at c.
func TestAJourneyOfFormat1GoesOnToItsEnd(t *testing.T) {
	t.Parallel()
	nodes := startFixture(t, unpack(t, "testdata/journey1.zip"))
	j, err := nodes[0].Journey(t.Context(), "errand", JourneyQuery{Wait: MaxWait})
	if err != nil || j.State != JourneyDone || len(j.Steps) != 42 || j.Steps[0].Result != "120" {
		t.Fatalf("the journey is %+v, %v", j, err)
	}
	for i, step := range slices.Concat(j.Steps[1:21], j.Steps[22:]) {
		if step.State != StepDone || step.At != nodes[i%2].Info().Name || step.Result != strconv.Itoa(i/2+1) {
			t.Errorf("step %d is %+v", i, step)
		}
	}
	if mail := awaitBodies(t, nodes[0], "office", 1); !strings.Contains(mail, `"result":"120"`) {
		t.Errorf("the home has %s", mail)
	}
}

func unpack(t *testing.T, fixture string) (dir string) {
	archive, err := zip.OpenReader(fixture)
	check(t, err)
	defer func() { check(t, archive.Close()) }()
	dir = t.TempDir()
	check(t, os.CopyFS(dir, archive))
	return dir
}

func startFixture(t *testing.T, dir string) (nodes []*Node) {
	ticket := ""
	for _, name := range []string{"a", "b", "c"} {
		nodes = append(nodes, start(t, Config{Dir: filepath.Join(dir, name), Name: name, Join: ticket, Listen: anyPort}))
		ticket = nodes[0].Ticket()
	}
	return nodes
}

func makeFixture(t *testing.T, path string) {
	ctx, dir := t.Context(), t.TempDir()
	nodes := startFixture(t, dir)
	a := nodes[0]
	awaitSettled(t, nodes...)
	spawn(t, a, "tally", Spec{Kind: uploadModule(t, a, wasmtest.Tally('x')), On: "b"})
	wantReply(t, a, "tally", "", "x")
	spawn(t, a, "office", Spec{Kind: "home"})
	travel(t, a, `{name: errand, home: office, steps: [{id: one, at: b, message: put k v}, {id: two, at: c, message: add n 3}]}`)
	awaitBodies(t, a, "office", 1)
	for _, level := range []Protection{Disk, agentrt.Guarded, agentrt.Quorum} {
		spawn(t, a, string(level), Spec{Kind: "counter", Protect: level})
		wantReply(t, a, string(level), "5", "5")
		_, err := a.Move(ctx, string(level), "b")
		check(t, err)
	}
	spawn(t, a, "stopped", Spec{Kind: "echo"})
	check(t, a.Stop(ctx, "stopped"))
	check(t, a.Send(ctx, "disk", []byte("not a number")))
	awaitLetters(t, a, 1)

	spawn(t, a, "box", Spec{Kind: "mailbox", On: "c"})
	check(t, a.Send(ctx, "box", []byte("delayed"), WithDelay(2*time.Second)))
	wantReply(t, a, "box", "kept", "1")
	// An agent with marks would, once they had expired, refuse so old a stream.
	spawn(t, a, "late", Spec{Kind: "counter", On: "c"})
	check(t, nodes[2].Close())
	check(t, a.Send(ctx, "late", []byte("10")))
	check(t, nodes[1].Close())
	check(t, a.Close())

	file, err := os.Create(path)
	check(t, err)
	archive := zip.NewWriter(file)
	check(t, archive.AddFS(os.DirFS(dir)))
	check(t, archive.Close())
	check(t, file.Close())
}

func checkFixture(t *testing.T, nodes []*Node) {
	a, c := nodes[0], nodes[2]
	// This follows the message that was left in the outbox.
	wantReply(t, a, "late", "0", "10")
	wantHost(t, c, "disk", "b")
	for _, name := range []string{"disk", "guarded", "quorum"} {
		wantReply(t, c, name, "2", "7")
	}
	if bodies := awaitBodies(t, a, "box", 2); bodies != "kept delayed" {
		t.Errorf("the mailbox has %q", bodies)
	}
	if letter := awaitLetters(t, c, 1)[0]; string(letter.Body) != "not a number" {
		t.Errorf("the dead letter is %+v", letter)
	}
	wantReply(t, c, "tally", "", "xx")
	if j, err := a.Journey(t.Context(), "errand", JourneyQuery{}); err != nil || j.State != JourneyDone || j.Steps[1].At != "c" {
		t.Errorf("the journey is %+v, %v", j, err)
	}
	if mail := awaitBodies(t, a, "office", 1); !strings.Contains(mail, `"agent":"errand"`) {
		t.Errorf("the home has %s", mail)
	}
	if value, err := c.Place(t.Context(), "n"); err != nil || string(value) != "3" {
		t.Errorf("the place has %q, %v", value, err)
	}
	_, err := c.Locate(t.Context(), "stopped")
	wantFault(t, err, fault.UnknownAgent, "stopped")
}
