package httpapi

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func TestFoldersOfAnyNameAreListedAndRead(t *testing.T) {
	t.Parallel()
	names := []string{"", ".", "..", "a/b", "inbox", "tables", "%2F?#", "\xff\x00"}
	n, err := node.Start(t.Context(), node.Config{Dir: t.TempDir(), Kinds: agentrt.Kinds{"odd": func(step *agentrt.Step, _ agentrt.Message) error {
		for _, name := range names {
			step.Put(name, []byte("in "+name))
		}
		return nil
	}}})
	check(t, err)
	defer func() { check(t, n.Close()) }()
	p := &peer{T: t, dir: t.TempDir(), node: n}
	p.serve("")
	defer func() { check(t, p.server.Close()) }()
	endpoint, err := ReadEndpoint(p.dir)
	check(t, err)
	client, err := NewClient(endpoint)
	check(t, err)
	defer client.Close()

	_, err = n.Call(t.Context(), "x/state", nil, node.WithKind("odd"))
	check(t, err)
	state, err := client.Inspect(t.Context(), "x/state", node.Page{})
	if err != nil || len(state.Folders) != len(names) {
		t.Fatalf("Inspect = %+v, %v", state, err)
	}
	for _, f := range state.Folders {
		ctx, cancel := context.WithCancel(t.Context())
		r, err := client.OpenFolder(ctx, "x/state", f.Name)
		cancel()
		check(t, err)
		contents, err := io.ReadAll(r)
		if check(t, errors.Join(err, r.Close())); string(contents) != "in "+f.Name {
			t.Errorf("folder %q holds %q", f.Name, contents)
		}
	}
	if _, err := client.OpenFolder(t.Context(), "x/state", "absent"); !errors.Is(err, fault.NotFound) {
		t.Errorf("an absent folder gave %v", err)
	}
}

func TestAnExportWhoseHostStopsIsNotTakenForWhole(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	a.spawn("box", "mailbox")
	// This is more than the sockets and a chunk can hold.
	for range 3 {
		_, err := a.node.Call(t.Context(), "box", make([]byte, 8<<20))
		check(t, err)
	}
	file, err := a.client.Export(t.Context(), "box")
	check(t, err)
	defer func() { _ = file.Close() }()
	check(t, a.node.Close())
	if _, err := io.Copy(io.Discard, file); !errors.Is(err, fault.Unavailable) {
		t.Fatalf("the download ended with %v", err)
	}
}

func TestAnImportIsRefusedBeforeItsFileHasArrived(t *testing.T) {
	t.Parallel()
	a := startPeer(t, "a", "")
	a.spawn("x", "counter")
	exported, err := io.ReadAll(a.request("GET /v1/agents/x/export", nil).body)
	check(t, err)
	endless, feed := io.Pipe()
	_, err = a.client.Import(t.Context(), io.MultiReader(bytes.NewReader(exported), endless), node.ImportOptions{})
	if check(t, feed.Close()); !errors.Is(err, fault.NameTaken) {
		t.Errorf("a taken name gave %v", err)
	}
	for _, query := range []string{"as=", "as=y&protect=some"} {
		if r := a.request("POST /v1/import?"+query, strings.NewReader(string(exported))); r.status != http.StatusBadRequest {
			t.Errorf("?%s gave %d", query, r.status)
		}
	}
}
