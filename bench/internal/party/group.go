package party

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Group is the parties of one run, and the temporary folder that holds their data.
type Group struct {
	ctx     context.Context
	dir     string
	profile string
	members []*Process
}

// Process is one party.
type Process struct {
	Name string
	// Dir is an empty folder for the party's data.
	Dir string
	// Doomed is set for a party that the run will kill or freeze, so that Measure
	// does not wait for it.
	Doomed bool

	command *exec.Cmd
	control *os.File
	decoder *json.Decoder
}

// NewGroup returns a group whose parties are killed when ctx ends. Unless profile
// is empty, it begins the paths of the profiles that Measure writes.
func NewGroup(ctx context.Context, profile string) (*Group, error) {
	dir, err := os.MkdirTemp("", "fpnode-bench-")
	if err != nil {
		return nil, err
	}
	return &Group{ctx: ctx, dir: dir, profile: profile}, nil
}

// Start adds a party.
func (g *Group) Start(name string) (*Process, error) {
	p := &Process{Name: name, Dir: filepath.Join(g.dir, name)}
	if err := os.Mkdir(p.Dir, 0o700); err != nil {
		return nil, err
	}
	ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	ours, theirs := os.NewFile(uintptr(ends[0]), name), os.NewFile(uintptr(ends[1]), name)
	p.control, p.decoder = ours, json.NewDecoder(ours)

	// This path names the running binary even if a build has since replaced its file.
	p.command = exec.CommandContext(g.ctx, "/proc/self/exe")
	p.command.Args = []string{"fpnode-bench", name}
	p.command.Env = append(os.Environ(), childVariable+"=1")
	p.command.Stderr, p.command.ExtraFiles = os.Stderr, []*os.File{theirs}
	// A busy or frozen party would not notice that its parent has gone.
	p.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err = p.command.Start()
	_ = theirs.Close()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting %s: %w", name, err), ours.Close())
	}
	g.members = append(g.members, p)
	return p, nil
}

// PID is the party's process ID. It is not reused before Close.
func (p *Process) PID() int { return p.command.Process.Pid }

// Rest leaves the parties alone for a while.
func (g *Group) Rest(duration time.Duration) error {
	select {
	case <-time.After(duration):
		return nil
	case <-g.ctx.Done():
		return context.Cause(g.ctx)
	}
}

// Close kills the parties and removes their data.
func (g *Group) Close() error {
	// Freeze all first, lest the survivors log the deaths of the others.
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		for _, p := range g.members {
			_ = p.command.Process.Signal(signal) // It may have ended already.
		}
	}
	for _, p := range g.members {
		_ = p.command.Wait() // It reports the kill.
		_ = p.control.Close()
	}
	return os.RemoveAll(g.dir)
}
