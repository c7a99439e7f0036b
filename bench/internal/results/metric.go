package results

import (
	"math"
	"strconv"
)

// Metric names a figure, with its unit. It is also the heading of its column.
type Metric string

// Of messages. Processor time, syncs and frames are those of all the parties.
const (
	Rate      Metric = "messages/s"
	Bandwidth Metric = "MiB/s"
	P50       Metric = "p50 µs"
	P99       Metric = "p99 µs"
	CPU       Metric = "CPU µs each"
	Syncs     Metric = "fsyncs each"
	Frames    Metric = "frames each"
)

// PerSecond is a rate of whatever a case counts.
const PerSecond Metric = "each second"

// Of moves and routes.
const (
	P50Millis Metric = "p50 ms"
	P99Millis Metric = "p99 ms"
	MoveRate  Metric = "moves/s"
	Acks      Metric = "acks for each move"
	Hops      Metric = "hops"
	HopsAgain Metric = "hops again"
	Copies    Metric = "copies"
	Pause     Metric = "pause s"
	Longest   Metric = "longest wait s"
	Took      Metric = "s in all"
)

// Of a peer.
const (
	Agents     Metric = "agents"
	SpawnRate  Metric = "spawns/s"
	Resident   Metric = "resident MiB"
	Peak       Metric = "peak MiB"
	Disk       Metric = "disk MiB"
	Forming    Metric = "s to form"
	IdleCPU    Metric = "idle CPU %"
	IdleFrames Metric = "idle frames/s"
)

// Of backups.
const (
	RateWithout    Metric = "messages/s without"
	LongestWithout Metric = "longest wait s without"
	BackupTime     Metric = "backup s"
	BackupPeak     Metric = "backup command MiB"
	ArchiveSize    Metric = "archive MiB"
	RestoreTime    Metric = "restore s"
	RestorePeak    Metric = "restore command MiB"
)

// Figure spells a value to three significant digits.
func Figure(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	if math.Abs(rounded) < 1000 {
		return strconv.FormatFloat(rounded, 'f', -1, 64)
	}
	return Whole(int(rounded))
}

// Whole spells a number with commas between its thousands.
func Whole(number int) string {
	digits := strconv.Itoa(number)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
