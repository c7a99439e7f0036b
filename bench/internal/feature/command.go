package feature

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/fpnode/fpnode/node"
)

// CommandLine is a user who runs the program at Path, for the peer in Dir.
type CommandLine struct{ Path, Dir string }

func (c CommandLine) command(args ...string) *exec.Cmd {
	command := exec.Command(c.Path, append(args, "--dir", c.Dir)...)
	command.Env = []string{} // No FPNODE_ variable may lead it to another peer.
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return command
}

func (c CommandLine) run(input string, args ...string) ([]byte, error) {
	command := c.command(args...)
	command.Stdin = strings.NewReader(input)
	output, err := command.Output()
	if failed, ok := errors.AsType[*exec.ExitError](err); ok {
		return nil, fmt.Errorf("fpnode %s: %w: %s", args[0], err, failed.Stderr)
	}
	return output, err
}

func (c CommandLine) spawn(name, kind, on string) error {
	_, err := c.run("", "spawn", name, "--kind", kind, "--on", on)
	return err
}

func (c CommandLine) call(name, body, key string) ([]byte, error) {
	if key == "" {
		return c.run("", "send", name, body)
	}
	return c.run("", "send", name, body, "--key", key)
}

func (c CommandLine) send(name, body string, delay time.Duration) error {
	_, err := c.run("", "send", name, body, "--async", "--delay", delay.String())
	return err
}

func (c CommandLine) read(mailbox string) (int, error) {
	output, err := c.run("", "recv", mailbox)
	return bytes.Count(output, []byte("\n")), err
}

func (c CommandLine) follow(mailbox string, messages int) error {
	command := c.command("recv", mailbox, "--follow")
	output, err := command.StdoutPipe()
	if err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	err = errors.Join(awaitLines(output, "", messages), command.Process.Signal(os.Kill))
	_ = command.Wait() // It reports the kill.
	return err
}

func (c CommandLine) list() (int, error) {
	output, err := c.run("", "agents")
	const headings = 1
	return bytes.Count(output, []byte("\n")) - headings, err
}

func (c CommandLine) travel(_, itinerary string) (journey node.Journey, _ error) {
	output, err := c.run(itinerary, "launch", "-", "--wait", "--json")
	if err != nil {
		return journey, err
	}
	err = json.Unmarshal(output, &journey)
	return journey, err
}

func (c CommandLine) place(key string) ([]byte, error) { return c.run("", "place", key) }
