//go:build polyglot

package lease

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/node"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func build(t *testing.T) []byte {
	path := filepath.Join(t.TempDir(), "lease.wasm")
	if output, err := exec.CommandContext(t.Context(), "npm", "run", "build", "--", "--outFile", path).CombinedOutput(); err != nil {
		t.Fatalf("%v; run `npm ci` in this folder first\n%s", err, output)
	}
	module, err := os.ReadFile(path)
	check(t, err)
	return module
}

func TestLeaseHasOneHolderWhereverItIs(t *testing.T) {
	ctx := t.Context()
	athens, err := node.Start(ctx, node.Config{Dir: t.TempDir()})
	check(t, err)
	defer func() { check(t, athens.Close()) }()
	berlin, err := node.Start(ctx, node.Config{Dir: t.TempDir(), Name: "berlin", Join: athens.Ticket()})
	check(t, err)
	defer func() { check(t, berlin.Close()) }()
	kind, err := athens.Upload(ctx, build(t))
	check(t, err)

	call := func(body string) string {
		t.Helper()
		reply, err := athens.Call(ctx, "printer", []byte(body), node.WithKind(kind))
		check(t, err)
		return string(reply)
	}
	expect := func(body, want string) {
		t.Helper()
		if reply := call(body); reply != want {
			t.Fatalf("%q gave %q, want %q", body, reply, want)
		}
	}
	expect("take büro 3600000", "granted 1")
	_, err = athens.Move(ctx, "printer", "berlin")
	check(t, err)
	expect("take lab 3600000", "held by büro")
	expect("release lab", "not held")
	expect("release büro", "released")
	expect("take lab 3600000", "granted 2")

	// A renewal replaces the timer.
	expect("take lab 1", "granted 2")
	for deadline := time.Now().Add(node.DefaultWait); call("take hall 3600000") != "granted 3"; {
		if time.Now().After(deadline) {
			t.Fatal("the lease does not run out")
		}
	}

	for body, want := range map[string]string{"steal": "a lease takes", "take hall soon": "a lease lasts"} {
		if _, err := athens.Call(ctx, "printer", []byte(body)); !errors.Is(err, fault.HandlerFailed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want a failure with %q", body, err, want)
		}
		check(t, athens.Send(ctx, "printer", []byte(body)))
	}
	// Bad input is not tried again, so it holds up nothing.
	for deadline := time.Now().Add(node.DefaultWait); ; time.Sleep(time.Millisecond) {
		list, err := athens.DeadLetters(ctx, node.Page{})
		if check(t, err); len(list.Letters) == 2 {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the dead letters are %+v", list.Letters)
		}
	}
}
