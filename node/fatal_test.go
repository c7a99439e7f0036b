package node

import (
	"errors"
	"os"
	"os/exec"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// victimVariable has the folder of a peer that the process is to run.
const victimVariable = "NODE_TEST_VICTIM"

func recurse(depth int) int {
	if depth < 0 {
		return 0
	}
	return recurse(depth+1) + 1
}

var fatalKinds = agentrt.Kinds{"log": func(step *agentrt.Step, msg agentrt.Message) error {
	if string(msg.Body) == "fatal" {
		step.Reply([]byte{byte(recurse(0))})
	}
	log := append(step.Get("log"), msg.Body...)
	step.Put("log", log)
	step.Reply(log)
	return nil
}}

// serveAsVictim runs the peer until its agent's stack overflows, or "done" has mail.
func serveAsVictim(t *testing.T, dir string) {
	debug.SetMaxStack(8 << 20)
	awaitBodies(t, start(t, Config{Dir: dir, Kinds: fatalKinds}), "done", 1)
}

func TestAMessageThatKillsItsHostBecomesADeadLetterAndNoOtherDoes(t *testing.T) {
	t.Parallel()
	if dir := os.Getenv(victimVariable); dir != "" {
		serveAsVictim(t, dir)
		return
	}
	sender, dir := start(t, Config{Name: "sender"}), t.TempDir()
	victim := start(t, Config{Name: "victim", Dir: dir, Join: sender.Ticket(), Kinds: fatalKinds})
	awaitSettled(t, sender, victim)
	spawn(t, sender, "done", Spec{Kind: "mailbox"})
	for _, name := range []string{"x", "bystander"} {
		spawn(t, sender, name, Spec{Kind: "log", On: "victim"})
		wantReply(t, sender, name, "", "")
	}
	check(t, victim.Close())
	for _, body := range strings.Fields("a b fatal c d") {
		check(t, sender.Send(t.Context(), "x", []byte(body)))
		check(t, sender.Send(t.Context(), "bystander", []byte(body[:1])))
	}

	deaths := make(chan int, 1)
	go func() { deaths <- supervise(t, dir) }()
	// The supervisor ends with the test's context, which is before this runs.
	t.Cleanup(func() { <-deaths })
	if l := awaitLetters(t, sender, 1)[0]; string(l.Body) != "fatal" || !strings.Contains(l.Reason, "its host died") {
		t.Errorf("the dead letter is %+v", l)
	}
	awaitReply(t, sender, "x", "abcd")
	awaitReply(t, sender, "bystander", "abfcd")
	wantReply(t, sender, "done", "", "1")
	count := <-deaths
	// The first death counts only if the message had been sent before.
	if close(deaths); count != limit.Deaths && count != limit.Deaths+1 {
		t.Errorf("the peer died %d times, want %d or one more", count, limit.Deaths)
	}
}

// supervise restarts the victim after each stack overflow, and counts them.
func supervise(t *testing.T, dir string) (deaths int) {
	for ; ; deaths++ {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), victimVariable+"="+dir)
		output, err := child.CombinedOutput()
		if _, exited := errors.AsType[*exec.ExitError](err); !exited || !strings.Contains(string(output), "stack overflow") {
			if err != nil {
				t.Errorf("after %d deaths: %v\n%s", deaths, err, output)
			}
			return deaths
		}
	}
}
