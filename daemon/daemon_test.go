//go:build unix

package daemon_test

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/daemon"
	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

// The test binary is also the program under test, if this variable names its folder.
const dirVariable = "GREETER_DIR"

func TestMain(m *testing.M) {
	if dir := os.Getenv(dirVariable); dir != "" {
		greeter(dir)
	}
	m.Run()
}

func greeter(dir string) {
	flags := flag.NewFlagSet("", flag.ExitOnError)
	greeting := flags.String("greeting", "hello", "what to say")
	failure := flags.String("fail", "", "what the service fails with")
	greet := func(step *agentrt.Step, msg agentrt.Message) error {
		step.Reply(fmt.Appendf(nil, "%s, %s", *greeting, msg.Body))
		return nil
	}
	setup := func(config *node.Config) error {
		config.Kinds = agentrt.Kinds{"greeter": greet}
		return nil
	}
	serve := func(ctx context.Context, peer *node.Node) error {
		if *failure != "" {
			return errors.New(*failure)
		}
		fmt.Println("serving")
		<-ctx.Done()
		after := context.WithoutCancel(ctx)
		reply, err := peer.Call(after, "door", []byte("last"))
		fmt.Printf("%s; %v\n", reply, peer.Ready(after))
		return errors.Join(err, ctx.Err())
	}
	daemon.Main(node.Config{Dir: dir, Name: "built-in", Labels: map[string]string{"app": "greeter", "zone": "none"}},
		daemon.WithFlags(flags), daemon.WithSetup(setup), daemon.WithService(serve))
}

func program(t *testing.T, dir string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, os.Args[0], args...)
	cmd.Env = []string{dirVariable + "=" + dir}
	return cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAProgramGetsFlagsSignalsAndTheAPI(t *testing.T) {
	dir := t.TempDir()
	cmd := program(t, dir, "--label", "zone=a")
	cmd.Env = append(cmd.Env, "FPNODE_NAME=athens", "FPNODE_GREETING=welcome")
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	lines := bufio.NewScanner(stdout)
	if !lines.Scan() {
		t.Fatalf("it did not start: %v", cmd.Wait())
	}
	endpoint, err := httpapi.ReadEndpoint(dir)
	must(t, err)
	client, err := httpapi.NewClient(endpoint)
	must(t, err)
	defer client.Close()
	peers, err := client.Peers(t.Context())
	must(t, err)
	if self := peers[0]; self.Name != "athens" || !maps.Equal(self.Labels, map[string]string{"app": "greeter", "zone": "a"}) {
		t.Errorf("the peer is %+v", self)
	}
	_, err = client.Spawn(t.Context(), "door", node.Spec{Kind: "greeter"})
	must(t, err)

	must(t, cmd.Process.Signal(syscall.SIGTERM))
	lines.Scan()
	if last := lines.Text(); !strings.HasPrefix(last, "welcome, last; ") || !strings.Contains(last, "stopping") {
		t.Errorf("the service ended with %q", last)
	}
	must(t, cmd.Wait())
}

func TestAProgramHasTheExitCodes(t *testing.T) {
	for _, c := range []struct {
		args string
		exit int
		says string
	}{
		{"--help", 0, "--greeting"},
		{"--colour red", 2, "unknown flag"},
		{"run", 2, "only flags"},
		{"--handover -1s", 2, "--handover"},
		{"--listen nonsense", 2, "nonsense"},
		{"--fail no-database --handover 0", 1, "no-database"},
	} {
		cmd := program(t, t.TempDir(), strings.Fields(c.args)...)
		output, err := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != c.exit || !strings.Contains(string(output), c.says) {
			t.Errorf("%s ended with %v, want the status %d and %q:\n%s", c.args, err, c.exit, c.says, output)
		}
	}
}

func TestAFlagThatIsTakenIsRefused(t *testing.T) {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.String("name", "", "")
	defer func() {
		if complaint := fmt.Sprint(recover()); !strings.Contains(complaint, "--name") {
			t.Errorf("the panic is %q", complaint)
		}
	}()
	daemon.Command(node.Config{}, daemon.WithFlags(flags))
}
