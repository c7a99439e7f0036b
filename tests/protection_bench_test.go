//go:build unix

package tests

import (
	"slices"
	"syscall"
	"testing"
	"time"
)

// BenchmarkProtection reports how long callers wait after a failure, each time in a
// new cluster of real processes:
//
//	go test ./tests -run '^$' -bench Protection -benchtime 1x
func BenchmarkProtection(b *testing.B) {
	measure := func(name string, scenario func(testing.TB) []time.Duration) {
		b.Run(name, func(b *testing.B) {
			var pauses []time.Duration
			for b.Loop() {
				pauses = append(pauses, scenario(b)...)
			}
			slices.Sort(pauses)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(len(pauses)), "failures")
			b.ReportMetric(pauses[len(pauses)/2].Seconds(), "median-s")
			b.ReportMetric(pauses[len(pauses)-1].Seconds(), "worst-s")
		})
	}
	measure("HostKilled", func(t testing.TB) []time.Duration { return loseHosts(t, 10, (*peer).kill) })
	measure("HostSilent", func(t testing.TB) []time.Duration {
		return loseHosts(t, 10, func(host *peer) { host.signal(syscall.SIGSTOP) })
	})
	measure("SourceKilled", func(t testing.TB) []time.Duration { return killInMidMove(t, moveEnds["source"]) })
	measure("DestinationKilled", func(t testing.TB) []time.Duration { return killInMidMove(t, moveEnds["destination"]) })
}
