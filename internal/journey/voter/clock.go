package voter

import "time"

// clock is one journey's time. The protocol compares its waits with dates from the
// charter and the disk, so a step of the wall clock would stall a stage, or cut it
// short. This reads the wall clock once, and from then on follows the monotonic one.
type clock struct {
	// start has no monotonic reading, and began is used for nothing else.
	start, began time.Time
}

// newClock never starts before the journey's last write.
func newClock(wall, written time.Time) clock {
	if wall.Before(written) {
		wall = written
	}
	return clock{start: wall.Round(0), began: time.Now()}
}

func (c clock) now() time.Time { return c.start.Add(time.Since(c.began)) }
