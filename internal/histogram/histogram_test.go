package histogram

import (
	"maps"
	"testing"
	"time"
)

func TestBucketsIncludeTheirBoundAndAllBelow(t *testing.T) {
	h := OfSeconds()
	for _, wait := range []time.Duration{-time.Second, 250 * time.Millisecond, 500 * time.Millisecond, time.Hour} {
		h.AddWait(wait)
	}
	buckets := maps.Collect(h.Buckets())
	for bound, want := range map[float64]uint64{.0001: 1, .1: 1, .25: 2, .5: 3, 300: 3} {
		if buckets[bound] != want {
			t.Errorf("%d waits are at most %v s, want %d", buckets[bound], bound, want)
		}
	}
	if h.Count() != 4 || h.Sum() != 3600.75 {
		t.Errorf("%d waits add up to %v s, want 4 and 3600.75", h.Count(), h.Sum())
	}
}
