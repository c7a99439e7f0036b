package demo

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/node"
)

const (
	ledger = "ledger"
	// victim is the one peer in a process of its own, which can really be killed.
	victim = "izmir"
)

// outlive kills the host of a quorum counter in the middle of a stream of messages.
func (d *demo) outlive(ctx context.Context) error {
	if err := d.restartStopped(ctx); err != nil {
		return err
	}
	kill, err := d.startVictim(ctx)
	if err != nil {
		return err
	}
	defer kill()
	before, err := d.sender().Spawn(ctx, ledger, node.Spec{Kind: "counter", On: victim, Protect: node.Quorum})
	if err != nil {
		return err
	}
	d.sayf("\n6. Restart the stopped peers, and start %s in a process of its own.", victim)
	d.sayf("   Spawn the quorum counter %q there, with the witnesses %s.\n", ledger, strings.Join(before.Witnesses, " and "))

	host := victim
	var inFlight []*node.Pending
	for total := 1; total <= 3*burst; total++ {
		for len(inFlight) < min(total+burst, 3*burst) {
			inFlight = append(inFlight, d.sender().Go(ctx, ledger, []byte("1")))
		}
		receipt, err := inFlight[total-1].Wait()
		switch {
		case err != nil:
			return err
		case string(receipt.Reply) != strconv.Itoa(total):
			return fmt.Errorf("%s says %s, and should say %d", ledger, receipt.Reply, total)
		case total == burst:
			kill()
			d.sayf("   %-6s  total %4d  killed, with %d messages in flight", victim, total, burst)
		case receipt.Host != host:
			host = receipt.Host
			d.sayf("   %-6s  total %4d  has taken over", host, total)
		}
	}
	if host == victim {
		return fmt.Errorf("%s answered after it was killed", victim)
	}
	d.sayf("   %-6s  total %4d", host, 3*burst)
	d.sayf("\n   The count went on: no message was lost or repeated, and none got an error.")
	// Nobody can tell what a killed peer held, so this takes force.
	return d.sender().Forget(ctx, victim, node.ForgetOptions{Force: true})
}

// startVictim runs this program again as a peer. Calling kill twice does no harm.
func (d *demo) startVictim(ctx context.Context) (kill func(), _ error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program, "run", "--dir", filepath.Join(d.dir, victim), "--name", victim)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "FPNODE_") })
	cmd.Env = append(cmd.Env, "FPNODE_JOIN="+d.sender().Ticket())
	var output strings.Builder
	cmd.Stderr = &output
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("starting %s: %w", victim, err)
	}
	running, exited := context.WithCancelCause(ctx)
	reaped := make(chan struct{})
	go func() {
		defer close(reaped)
		_ = cmd.Wait() // ProcessState has the outcome.
		exited(fmt.Errorf("%s ended (%v): %s", victim, cmd.ProcessState, strings.TrimSpace(output.String())))
	}()
	kill = func() {
		_ = cmd.Process.Kill() // It fails only if the process has ended.
		<-reaped
	}
	if err := d.awaitMeeting(running, len(cities)+1); err != nil {
		kill()
		return nil, err
	}
	return kill, nil
}
