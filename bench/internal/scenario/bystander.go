package scenario

import (
	"fmt"
	"time"

	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

// mailBytes makes 1 KiB with what a briefcase counts for each folder.
const mailBytes = kib - 64

// upheaval is something that happens to a large agent.
type upheaval struct {
	name    string
	protect node.Protection
	hosts   int
	// before is not watched, and after comes once the agent has answered.
	before, during, after func(*system.Cluster) error
}

var upheavals = []upheaval{
	{"move", node.Disk, 2, nothing, moveOnce, nothing},
	{"wake", node.Disk, 1, (*system.Cluster).RestartHost, nothing, nothing},
	{"takeover", node.Quorum, 3, doomHost, (*system.Cluster).KillHost, (*system.Cluster).AwaitNewWitness},
}

func nothing(*system.Cluster) error { return nil }

func moveOnce(c *system.Cluster) error {
	_, err := c.Walk(system.Walk{Ring: len(c.Hosts), Least: 1})
	return err
}

func doomHost(c *system.Cluster) error {
	c.Hosts[0].Doomed = true
	return nil
}

func bystander(s Scale) Scenario {
	mail := system.Contents{Messages: s.largeBytes / kib, Bytes: mailBytes}
	scenario := Scenario{once: s.quick, Description: results.Description{
		Name: "bystander", Title: "A small agent beside a large one", Columns: []results.Metric{results.Longest, results.Took},
		About: fmt.Sprintf("An agent holds %d MiB: in folders of 1 MiB, or as a mailbox of %s messages of %d bytes. "+
			"It moves, or wakes after its host has restarted, or is a `quorum` agent whose host is killed. `%s` is the time until it answers. "+
			"Meanwhile, and for %v more, another peer calls a small `disk` agent on each live host, one call at a time and 1 ms apart. "+
			"After a takeover the calls also go on until the group has copied the agent to a new witness, which is that peer.",
			s.largeBytes/mib, results.Whole(mail.Messages), mailBytes, results.Took, s.Duration/3),
	}}
	for _, u := range upheavals {
		scenario.Cases = append(scenario.Cases,
			Case{results.Label{Name: u.name + "-folders"}, true, u.of(system.Journal, system.InFolders(s.largeBytes), s.Duration/3)},
			Case{results.Label{Name: u.name + "-mailbox"}, true, u.of(system.Mailbox, mail, s.Duration/3)})
	}
	return scenario
}

// of watches for a while after the agent has answered, since a peer may put off
// some of the work, such as deleting the old copy.
func (u upheaval) of(kind string, contents system.Contents, afterwards time.Duration) trial {
	return func(g *party.Group) (results.Sample, error) {
		cluster, err := system.Layout{Hosts: u.hosts, Spec: node.Spec{Kind: kind, Protect: u.protect}}.Start(g)
		if err != nil {
			return nil, err
		}
		if _, err := cluster.Fill(contents); err != nil {
			return nil, err
		}
		if err := u.before(cluster); err != nil {
			return nil, err
		}
		sample := results.Sample{}
		work := func() error {
			start := time.Now()
			if err := u.during(cluster); err != nil {
				return err
			}
			if err := cluster.Holds(contents); err != nil {
				return err
			}
			sample[results.Took] = time.Since(start).Seconds()
			if err := u.after(cluster); err != nil {
				return err
			}
			return g.Rest(afterwards)
		}
		_, err = g.Measure(func() error {
			longest, err := cluster.Bystander(work)
			sample[results.Longest] = longest.Seconds()
			return err
		})
		return sample, err
	}
}
