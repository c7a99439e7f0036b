package tests

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/internal/wasm/wasmtest"
)

func (p *peer) tryUpload(module []byte) answer {
	return p.request("POST", "/v1/modules?timeout="+patience.String(), module)
}

func (p *peer) upload(module []byte) (kind string) {
	p.t.Helper()
	return decode[struct{ Kind string }](p.t, p.tryUpload(module).expect(http.StatusCreated).body).Kind
}

// modules lists the files in which the peer keeps them.
func (p *peer) modules() []string {
	p.t.Helper()
	paths, err := filepath.Glob(filepath.Join(p.dir, "modules", "*.wasm"))
	must(p.t, err)
	return paths
}

func moduleFile(t testing.TB, module []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "agent.wasm")
	must(t, os.WriteFile(path, module, 0o600))
	return path
}

func TestModuleToursPeersThatNeverSawIt(t *testing.T) {
	t.Parallel()
	module := wasmtest.Build(t, "../examples/wasm-counter")
	c := startCluster(t, 5)
	uploader := c.peers[0]
	uploader.fpnode("spawn", "count", "--wasm", moduleFile(t, module), "--timeout", patience.String()).succeeds()
	load := startAdding(uploader, "count")
	for _, next := range c.peers[1:] {
		load.awaitReceipts(10)
		if held := next.modules(); held != nil {
			t.Fatalf("%s has %q before the agent has come", next, held)
		}
		uploader.move("count", next)
		held := next.modules()
		if len(held) != 1 {
			t.Fatalf("%s runs the agent with the modules %q", next, held)
		}
		if fetched, err := os.ReadFile(held[0]); err != nil || !bytes.Equal(fetched, module) {
			t.Fatalf("%s has another module: %v", next, err)
		}
	}
	load.verifyTotal(c)
	c.expectSound()
}

func TestQuorumModuleOutlivesItsUploaderAndItsHosts(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 5)
	uploader := c.peers[0]
	uploader.fpnode("spawn", "tally", "--wasm", moduleFile(t, wasmtest.Tally('a')), "--protect", "quorum").succeeds()
	marks := ""
	step := func(from *peer) {
		t.Helper()
		marks += "a"
		from.expectReply("tally", "", marks)
	}
	for _, next := range c.peers[1:] {
		step(uploader)
		uploader.move("tally", next)
	}
	uploader.kill()
	must(t, os.RemoveAll(uploader.dir))
	c.replaceKilled(uploader)
	caller := c.peers[len(c.peers)-1]
	step(caller)

	// The second takeover needs a witness that was recruited after the first.
	for range 2 {
		host, witnesses := c.awaitGroup("tally")
		if host == caller {
			caller = witnesses[0]
		}
		host.kill()
		step(caller)
		c.forgetLosingNoAgent(host)
	}
	if found := caller.locate("tally"); found.Epoch < 2 {
		t.Errorf("two takeovers led to %+v", found)
	}
	c.expectSound()
}

func TestHostileGuestsFailOnlyTheirOwnSteps(t *testing.T) {
	t.Parallel()
	// The quick ones get all the time that a slow machine may need.
	for timeout, slow := range map[string]bool{"1s": true, patience.String(): false} {
		p := startCluster(t, 1, "--step-timeout", timeout).peers[0]
		p.spawn("sink", "mailbox")
		p.spawn("total", "counter")
		p.spawn("tally", p.upload(wasmtest.Tally('a')))
		hostiles := slices.DeleteFunc(wasmtest.Hostiles(), func(h wasmtest.Hostile) bool { return h.Slow != slow })
		for i, hostile := range hostiles {
			p.spawn(hostile.Name, p.upload(hostile.Module.Bytes()))
			if failed := p.trySend(hostile.Name, ""); hostile.Name == "outbox-flood" {
				// That limit is the same for every kind.
				failed.refused(http.StatusRequestEntityTooLarge, "too_large", hostile.Error)
			} else {
				failed.refused(http.StatusUnprocessableEntity, "handler_failed", hostile.Name, hostile.Error)
			}
			p.expectReply("total", "", i+1)
			p.expectReply("tally", "", strings.Repeat("a", i+1))
		}
		if mail, abandoned := p.inbox("sink"), p.stat("abandoned"); len(mail) > 0 || abandoned > 0 {
			t.Errorf("failed steps sent %d messages, and %d of them run on", len(mail), abandoned)
		}
	}
}

func TestUploadRefusalSaysWhatIsMissing(t *testing.T) {
	t.Parallel()
	p := startCluster(t, 1).peers[0]
	exportsMemory := wasmtest.Module{Sections: map[byte][]byte{wasmtest.Exports: slices.Concat([]byte{1}, wasmtest.Name("memory"), []byte{2, 0})}}
	for want, module := range map[string][]byte{
		"not a WebAssembly module":       []byte("package main\n"),
		`lacks the header`:               nil,
		`lacks the export "fpnode_step"`: exportsMemory.Bytes(),
	} {
		p.tryUpload(module).refused(http.StatusBadRequest, "invalid", want)
		p.fpnode("spawn", "x", "--wasm", moduleFile(t, module)).fails(1, want)
	}
	large := make([]byte, 16<<20+1)
	p.tryUpload(large).refused(http.StatusRequestEntityTooLarge, "too_large", "module", "16 MiB")
	p.fpnode("upload", moduleFile(t, large)).fails(1, "module", "16 MiB")
	p.fpnode("upload", filepath.Join(t.TempDir(), "absent.wasm")).fails(1, "cannot read the module", "absent.wasm")
	p.fpnode("spawn", "x", "--wasm", "a.wasm", "--kind", "echo").fails(2, "not both")
	p.fpnode("upgrade", "x").fails(2, "--wasm")
	p.trySpawn("x", spec{Kind: "wasm:../store"}).refused(http.StatusBadRequest, "unknown_kind", "names no module")
	if held, agents := p.modules(), p.agents(); len(held)+len(agents) > 0 {
		t.Errorf("the refusals left %q and %v", held, agents)
	}
}

func TestUpgradeAndModulesSurviveARestart(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2)
	operator, host := c.peers[0], c.peers[1]
	operator.fpnode("spawn", "x", "--wasm", moduleFile(t, wasmtest.Tally('a')), "--on", host.name).succeeds()
	operator.expectReply("x", "", "a")
	newer := moduleFile(t, wasmtest.Tally('b'))
	upgraded := decode[agentInfo](t, []byte(operator.fpnode("upgrade", "x", "--wasm", newer, "--json").succeeds()))
	if kind := operator.fpnode("upload", newer).succeeds(); kind != upgraded.Kind+"\n" {
		t.Errorf("the module is %q, and the agent %+v", kind, upgraded)
	}

	killTogether(operator, host)
	// The host must have a copy of its own.
	for _, path := range operator.modules() {
		must(t, os.Remove(path))
	}
	operator.launch("--log-level", "info")
	c.restart(host)
	host.expectReply("x", "", "ab")

	const line = "red\x1b[31m\nforged"
	logger := wasmtest.Module{Imports: []string{"fpnode_v1 log ii -"}, Data: line, Code: wasmtest.Call(0, 0, int32(len(line)))}
	operator.awaitServing()
	c.awaitMembership()
	operator.spawn("logger", operator.upload(logger.Bytes()))
	operator.expectReply("logger", "", "")
	eventually(t, func() error {
		if output := operator.output.String(); !strings.Contains(output, `red\u001b[31m\nforged`) {
			return fmt.Errorf("the guest's line is not escaped in %q", output)
		}
		return nil
	})
}
