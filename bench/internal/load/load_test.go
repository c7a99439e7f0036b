package load

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

// ledger is a link that records how full the window gets.
type ledger struct {
	sent, handled, fullest int
	asked                  map[int]int
}

func (l *ledger) Send(slot int, _ Message, confirm bool) error {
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
			result, err := Drive(link, Plan{Bytes: 1, InFlight: inFlight, Duration: 20 * time.Millisecond}, Receivers{}, confirm)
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

func TestTheChoiceOfReceivers(t *testing.T) {
	const count, bytes = 1000, 128
	for _, to := range []Receivers{{Count: count}, {Count: count, Skewed: true}, {Count: count, Varied: true}} {
		shares, sizes, lengths := make([]int, count), map[int]bool{}, map[int]bool{}
		for _, message := range to.script(bytes) {
			shares[message.To]++
			sizes[len(message.Body)] = true
		}
		names := to.Names()
		for _, name := range names {
			lengths[len(name)] = true
		}
		if even := slices.Min(shares) == slices.Max(shares); even == to.Skewed {
			t.Errorf("%+v: a receiver gets from %d to %d messages", to, slices.Min(shares), slices.Max(shares))
		}
		if len(sizes) > 1 != to.Varied || len(lengths) > 3 != to.Varied {
			t.Errorf("%+v: %d sizes of body, and %d lengths of name", to, len(sizes), len(lengths))
		}
		if !slices.Equal(names, to.Names()) {
			t.Errorf("%+v: the names change", to)
		}
	}
}

func TestCallersCountEveryCallAndReportAFailure(t *testing.T) {
	var calls atomic.Uint64
	failure := errors.New("refused")
	result, err := Callers(Plan{Bytes: 1, InFlight: 8, Duration: 10 * time.Millisecond}, Receivers{}, func(Message) error {
		if calls.Add(1) == 3 {
			return failure
		}
		return nil
	})
	if result.Count != calls.Load() || !errors.Is(err, failure) {
		t.Errorf("%d of %d calls were reported, with %v", result.Count, calls.Load(), err)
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
