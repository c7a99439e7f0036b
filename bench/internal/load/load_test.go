package load

import (
	"testing"
	"time"
)

// ledger is a link that records how full the window gets.
type ledger struct {
	sent, handled, fullest int
	asked                  map[int]int
}

func (l *ledger) Send(slot int, _ []byte, confirm bool) error {
	l.sent++
	l.fullest = max(l.fullest, l.sent-l.handled)
	if confirm {
		l.asked[slot] = l.sent
	}
	return nil
}

func (l *ledger) Await(slot int) error {
	l.handled = l.asked[slot]
	return nil
}

func TestEverySystemGetsTheSameWindowAndEmptiesIt(t *testing.T) {
	for _, confirm := range []Confirm{Each, Sparsely, InBatches} {
		for _, inFlight := range []int{1, 64, 4096} {
			link := &ledger{asked: map[int]int{}}
			result, err := Drive(link, Plan{Bytes: 1, InFlight: inFlight, Duration: 20 * time.Millisecond}, confirm)
			if err != nil {
				t.Fatal(err)
			}
			if link.fullest != min(inFlight, link.sent) || link.handled != link.sent || result.Count != uint64(link.sent) {
				t.Errorf("confirm %d, window %d: %d in flight, %d sent, %d handled, %d reported",
					confirm, inFlight, link.fullest, link.sent, link.handled, result.Count)
			}
		}
	}
}

func TestPercentilesAreByNearestRank(t *testing.T) {
	var latencies []time.Duration
	for i := range 200 {
		latencies = append(latencies, time.Duration(200-i))
	}
	if r := summarise(200, time.Second, latencies); r.P50 != 100 || r.P99 != 198 {
		t.Errorf("p50 %d and p99 %d, want 100 and 198", r.P50, r.P99)
	}
}
