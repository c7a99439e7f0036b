//go:build unix

package tests

import (
	"fmt"
	"net/http"
	"runtime"
	"syscall"
	"testing"
	"time"
)

// BenchmarkOperations reports what the tests leave unasserted: times and sizes.
//
//	go test ./tests -run xxx -bench Operations -benchtime 1x
func BenchmarkOperations(b *testing.B) {
	b.Run("drain", measure(drainTime))
	b.Run("restart", measure(restartTimes))
	b.Run("freeze", measure(func(b *testing.B) figures {
		return figures{"slowest-call-s": freezeAPeer(b, 0).Seconds()}
	}))
	for _, agents := range []int{5_000, 50_000} {
		b.Run(fmt.Sprint("agents=", agents), measure(func(b *testing.B) figures { return costOfAgents(b, agents) }))
	}
}

// figures are values by their unit.
type figures map[string]float64

// measure reports the means of a scenario's figures, in place of its own time.
func measure(scenario func(*testing.B) figures) func(*testing.B) {
	return func(b *testing.B) {
		sums := figures{"ns/op": 0}
		for b.Loop() {
			for unit, value := range scenario(b) {
				sums[unit] += value
			}
		}
		for unit, sum := range sums {
			b.ReportMetric(sum/float64(b.N), unit)
		}
	}
}

func seconds(do func()) float64 {
	began := time.Now()
	do()
	return time.Since(began).Seconds()
}

// drainTime is for 10,000 agents, with traffic to some of them.
func drainTime(b *testing.B) figures {
	c := startCluster(b, 5)
	p := c.peers[0]
	counters := p.spawnCounters("count-", 10_000)
	flow := c.startTraffic(c.peers[:1], c.peers)
	took := seconds(func() { p.tryDrain().expect(http.StatusOK) })
	flow.verify()
	p.expectTotals(counters, 1)
	return figures{"drain-s": took, "slowest-call-s": flow.slowest(c.peers...).Seconds()}
}

// restartTimes are the worst of five, for a host under traffic. It is in use again
// once another peer has a receipt from its agent.
func restartTimes(b *testing.B) figures {
	c := startCluster(b, 5)
	others, host := c.peers[:4], c.peers[4]
	flow := c.startTraffic(c.peers, others)
	host.spawn("echo", "echo")
	worst := figures{}
	note := func(unit string, do func()) { worst[unit] = max(worst[unit], seconds(do)) }
	comeBack := func() {
		c.restart(host)
		others[0].expectReply("echo", "hello", "hello")
	}
	for range 5 {
		note("sigterm-s", host.terminate)
		note("in-use-after-sigterm-s", comeBack)
		flow.awaitProgress(others...)
		host.kill()
		others[0].awaitState(host, "suspect")
		note("in-use-after-kill-s", comeBack)
		flow.awaitProgress(others...)
	}
	flow.verify()
	return worst
}

// costOfAgents spawns and writes to counters on one of three peers, and restarts it.
func costOfAgents(b *testing.B, agents int) figures {
	c := startCluster(b, 3)
	other, host := c.peers[0], c.peers[1]
	var counters []string
	f := figures{"spawn-s": seconds(func() { counters = host.spawnCounters("count-", agents) })}
	f["keys/agent"] = float64(host.stat("keys", "keys=true")) / float64(agents)
	process := host.process
	f["sigterm-s"] = seconds(host.terminate)
	f["peak-MiB"] = process.peakBytes() / (1 << 20)

	f["start-s"] = seconds(func() {
		c.restart(host)
		other.expectTotal(counters[0], 1)
	})
	f["resident-at-start"] = float64(host.stat("resident"))
	return f
}

// peakBytes is the most memory that an ended process had resident.
func (p *process) peakBytes() float64 {
	peak := float64(p.cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)
	if runtime.GOOS == "darwin" {
		return peak
	}
	return peak * 1024
}
