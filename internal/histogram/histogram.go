// Package histogram counts observations in fixed buckets. Unlike Prometheus's own, a
// histogram here is a plain value that belongs to one goroutine, so the protocol's
// state machine can keep one without an atomic operation for each message.
package histogram

import (
	"iter"
	"time"
)

const boundsMax = 18

// Histogram is copied by assignment.
type Histogram struct {
	bounds []float64
	// counts has one more bucket than there are bounds, for what exceeds them all.
	counts [boundsMax + 1]uint64
	sum    float64
}

var (
	seconds = [boundsMax]float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 300}
	hops    = [...]float64{0, 1, 2, 3, 4, 6, 8, 16, 32}
)

// OfSeconds returns an empty histogram for waits of 100 µs to 5 minutes.
func OfSeconds() Histogram { return Histogram{bounds: seconds[:]} }

// OfHops returns an empty histogram for the lengths of routes.
func OfHops() Histogram { return Histogram{bounds: hops[:]} }

// Add counts one observation.
func (h *Histogram) Add(value float64) {
	i := 0
	for i < len(h.bounds) && value > h.bounds[i] {
		i++
	}
	h.counts[i]++
	h.sum += value
}

// AddWait counts a wait in seconds. A clock that was set back makes it zero.
func (h *Histogram) AddWait(wait time.Duration) { h.Add(float64(max(wait, 0)) / float64(time.Second)) }

// Sum adds up the observations.
func (h *Histogram) Sum() float64 { return h.sum }

// Count is the number of observations.
func (h *Histogram) Count() (count uint64) {
	for _, n := range h.counts {
		count += n
	}
	return count
}

// Buckets yields each bound, lowest first, with the number of observations up to it.
func (h *Histogram) Buckets() iter.Seq2[float64, uint64] {
	return func(yield func(float64, uint64) bool) {
		var count uint64
		for i, bound := range h.bounds {
			if count += h.counts[i]; !yield(bound, count) {
				return
			}
		}
	}
}
