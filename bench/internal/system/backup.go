package system

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
)

// memoryPoll is how often a command's peak memory is read. What it gains after the last reading is missed.
const memoryPoll = 5 * time.Millisecond

// Archive is the backups of a cluster, taken with the command line.
type Archive struct {
	cluster *Cluster
	// operator is a party only for its folder.
	operator *party.Process
	command  string
}

// Usage is what one run of a command took.
type Usage struct {
	Took time.Duration
	// Peak is its largest resident set, in bytes.
	Peak int64
}

// Populate spreads idle disk agents over the hosts, until the cluster has so many in all. Each
// gets one message of some bytes. It must come before any other message.
func (c *Cluster) Populate(agents, bytes int) error {
	first := c.layout.Agents.Count
	share := func(host int) int { return first + (agents-first)*host/len(c.Hosts) }
	return load.InParallel(len(c.Hosts), 0, len(c.Hosts), func(i int) error {
		return growCrowd.Do(c.Hosts[i], Growth{Kind: Keeper, First: share(i), Agents: share(i+1) - share(i), Bytes: bytes})
	})
}

// NewArchive has the first host serve the backups.
func (c *Cluster) NewArchive() (a *Archive, err error) {
	a = &Archive{cluster: c}
	if a.operator, err = c.group.Start("operator"); err != nil {
		return nil, err
	}
	if a.command, err = fpnodeCommand(a.operator); err != nil {
		return nil, err
	}
	return a, serveHTTP.Do(c.Hosts[0], party.None{})
}

func (a *Archive) path() string { return filepath.Join(a.operator.Dir, "backup.tar") }

// Take replaces the archive.
func (a *Archive) Take() (Usage, error) {
	return a.run("backup", a.path(), "--dir", a.cluster.Hosts[0].Dir)
}

// Bytes is the archive's size.
func (a *Archive) Bytes() (int64, error) {
	info, err := os.Stat(a.path())
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// Restore makes the folders of another cluster.
func (a *Archive) Restore() (Usage, error) { return a.run("restore", a.path(), "--into", a.restored()) }

func (a *Archive) restored() string { return filepath.Join(a.operator.Dir, "restored") }

// StartRestored starts that cluster, and checks a random few of its idle agents.
func (a *Archive) StartRestored(agents int) (*Cluster, error) {
	old := a.cluster
	c := &Cluster{group: old.group, layout: old.layout}
	for _, original := range old.Peers() {
		p, err := c.group.Start("restored-" + original.Name)
		if err != nil {
			return nil, err
		}
		if err := startPeer.Do(p, peerConfig{Dir: filepath.Join(a.restored(), original.Name), Agents: c.layout.Agents}); err != nil {
			return nil, err
		}
		if original == old.Client {
			c.Client = p
		} else {
			c.Hosts = append(c.Hosts, p)
		}
	}
	if err := c.meet(); err != nil {
		return nil, err
	}
	first := c.layout.Agents.Count
	return c, wakeCrowd.Do(c.Client, Growth{First: first, Agents: agents - first})
}

func (a *Archive) run(args ...string) (usage Usage, _ error) {
	var output bytes.Buffer
	command := exec.Command(a.command, args...)
	command.Env = []string{} // No FPNODE_ variable may lead it to another peer.
	command.Stdout, command.Stderr = &output, &output
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	start := time.Now()
	if err := command.Start(); err != nil {
		return usage, err
	}
	ended := make(chan error, 1)
	go func() { ended <- command.Wait() }()
	for {
		// The kernel's own figure at the exit would include the memory of this process.
		if memory, err := party.MemoryOf(command.Process.Pid); err == nil {
			usage.Peak = max(usage.Peak, memory.Peak)
		}
		select {
		case err := <-ended:
			if usage.Took = time.Since(start); err != nil {
				return usage, fmt.Errorf("fpnode %s: %w: %s", args[0], err, &output)
			}
			return usage, nil
		case <-time.After(memoryPoll):
		}
	}
}
