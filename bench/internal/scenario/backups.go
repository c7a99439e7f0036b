package scenario

import (
	"cmp"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/bench/internal/results"
	"github.com/fpnode/fpnode/bench/internal/system"
	"github.com/fpnode/fpnode/node"
)

const backupHosts = 3

// stocked is a cluster of many disk agents, of which a few are busy.
type stocked struct {
	Scale
	agents int
}

func backupTraffic(s Scale) Scenario {
	return Scenario{
		once: s.quick, slow: true,
		Description: results.Description{
			Name: "backup-traffic", Title: "Messages during a backup",
			Columns: []results.Metric{results.Rate, results.RateWithout, results.Longest, results.LongestWithout, results.BackupTime},
			About: fmt.Sprintf("%s A fourth peer keeps %s messages in flight to %s of them, and calls one more agent on each host, 1 ms apart, "+
				"for the longest wait. `fpnode backup` runs again and again, for %v and at least once to its end. "+
				"The figures without a backup are from %[4]v before and %[4]v after.",
				aboutStock, results.Whole(s.InFlight), results.Whole(s.manyAgents), s.Duration),
		},
		Cases: []Case{{results.Label{Name: "disk", Includes: results.Whole(s.backupAgents) + " agents."}, true, stocked{s, s.backupAgents}.traffic}},
	}
}

var aboutStock = fmt.Sprintf("`disk` agents are spread over %d hosts, and each keeps one message of %d bytes.", backupHosts, payload)

func backupSize(s Scale, name string, section Section, agents int) Scenario {
	return Scenario{
		Sections: []Section{section}, once: true, slow: true,
		Description: results.Description{
			Name: name, Title: fmt.Sprintf("Backing up and restoring %s agents", results.Whole(agents)),
			Columns: []results.Metric{
				results.BackupTime, results.ArchiveSize, results.Resident, results.Peak, results.BackupPeak, results.RestoreTime, results.RestorePeak,
			},
			About: fmt.Sprintf("%s With a fourth peer, they rest for %v. `%s` is the largest peer's before `fpnode backup`, and `%s` the largest "+
				"during it. `fpnode restore` then makes all four folders. Those are started, and their agents' counts are checked.",
				aboutStock, s.rest, results.Resident, results.Peak),
		},
		Cases: []Case{{Label: results.Label{Name: strconv.Itoa(agents)}, run: stocked{s, agents}.saveAndRestore}},
	}
}

// start also returns how many messages the busy agents have had.
func (s stocked) start(g *party.Group) (c *system.Cluster, a *system.Archive, sent uint64, err error) {
	layout := agentAt(node.Disk)
	layout.Hosts, layout.Spread, layout.Agents = backupHosts, true, load.Receivers{Count: s.manyAgents}
	if c, err = layout.Start(g); err != nil {
		return nil, nil, 0, err
	}
	if err = c.Populate(s.agents, payload); err != nil {
		return nil, nil, 0, err
	}
	if a, err = c.NewArchive(); err != nil {
		return nil, nil, 0, err
	}
	warm, err := c.Drive(s.plan())
	return c, a, warm.Count, cmp.Or(err, verify(c, warm.Count))
}

func (s stocked) plan() load.Plan {
	return load.Plan{Bytes: payload, InFlight: s.InFlight, Duration: s.Duration}
}

func (s stocked) traffic(g *party.Group) (results.Sample, error) {
	cluster, archive, sent, err := s.start(g)
	if err != nil {
		return nil, err
	}
	// What the spawns have left to do would slow the first figure alone.
	if err := g.Rest(s.rest); err != nil {
		return nil, err
	}
	var without, during phase
	if err := without.drive(cluster, s.plan(), func() bool { return true }); err != nil {
		return nil, err
	}
	var took time.Duration
	_, err = g.Measure(func() (err error) {
		took, err = during.driveWithBackups(cluster, s.plan(), archive)
		return err
	})
	if err = cmp.Or(err, without.drive(cluster, s.plan(), func() bool { return true })); err != nil {
		return nil, err
	}
	return results.Sample{
		results.Rate: during.PerSecond(), results.Longest: during.longest.Seconds(), results.BackupTime: took.Seconds(),
		results.RateWithout: without.PerSecond(), results.LongestWithout: without.longest.Seconds(),
	}, verify(cluster, sent+without.Count+during.Count)
}

// phase adds up runs of one plan.
type phase struct {
	load.Result
	longest time.Duration
}

func (p *phase) drive(c *system.Cluster, plan load.Plan, enough func() bool) error {
	longest, err := c.Bystander(func() error {
		for {
			run, err := c.Drive(plan)
			if p.Count, p.Elapsed = p.Count+run.Count, p.Elapsed+run.Elapsed; err != nil || enough() {
				return err
			}
		}
	})
	p.longest = max(p.longest, longest)
	return err
}

// driveWithBackups returns the time of the first backup, all of which was under load.
func (p *phase) driveWithBackups(c *system.Cluster, plan load.Plan, archive *system.Archive) (first time.Duration, _ error) {
	var taken, over atomic.Bool
	ended := make(chan error, 1)
	go func() {
		usage, err := archive.Take()
		first = usage.Took
		for taken.Store(true); err == nil && !over.Load(); {
			_, err = archive.Take()
		}
		ended <- err
	}()
	err := p.drive(c, plan, taken.Load)
	over.Store(true)
	err = cmp.Or(err, <-ended)
	return first, err
}

func (s stocked) saveAndRestore(g *party.Group) (results.Sample, error) {
	cluster, archive, sent, err := s.start(g)
	if err != nil {
		return nil, err
	}
	if err := g.Rest(s.rest); err != nil {
		return nil, err
	}
	before, err := largestMemory(cluster)
	if err != nil {
		return nil, err
	}
	var saving system.Usage
	_, err = g.Measure(func() (err error) {
		saving, err = archive.Take()
		return err
	})
	during, memoryErr := largestMemory(cluster)
	size, sizeErr := archive.Bytes()
	if err := cmp.Or(err, memoryErr, sizeErr); err != nil {
		return nil, err
	}
	restoring, err := archive.Restore()
	if err != nil {
		return nil, err
	}
	restored, err := archive.StartRestored(s.agents)
	if err != nil {
		return nil, err
	}
	return results.Sample{
		results.BackupTime: saving.Took.Seconds(), results.BackupPeak: float64(saving.Peak) / mib, results.ArchiveSize: float64(size) / mib,
		results.Resident: float64(before.Resident) / mib, results.Peak: float64(during.Peak) / mib,
		results.RestoreTime: restoring.Took.Seconds(), results.RestorePeak: float64(restoring.Peak) / mib,
	}, verify(restored, sent)
}

// largestMemory starts each peer's peak afresh.
func largestMemory(c *system.Cluster) (largest party.Memory, _ error) {
	for _, p := range c.Peers() {
		memory, err := p.Memory()
		if err = cmp.Or(err, p.ResetPeak()); err != nil {
			return largest, err
		}
		largest = party.Memory{Resident: max(largest.Resident, memory.Resident), Peak: max(largest.Peak, memory.Peak)}
	}
	return largest, nil
}
