package party

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strings"
	"syscall"
	"time"
)

// meter measures the process that it is in.
type meter struct {
	before time.Duration
	prefix string
	cpu    *os.File
}

var (
	startMeter = Define((*meter).start)
	stopMeter  = Define((*meter).stop)
)

// Measure runs work, and returns the processor time that the parties used
// meanwhile. If the group has a place for profiles, it profiles them too.
func (g *Group) Measure(work func() error) (cpu time.Duration, _ error) {
	var metered []*Process
	for _, p := range g.members {
		if p.Doomed {
			continue
		}
		prefix := ""
		if g.profile != "" {
			prefix = g.profile + "." + p.Name
		}
		if err := startMeter.Do(p, prefix); err != nil {
			return 0, err
		}
		metered = append(metered, p)
	}
	if err := work(); err != nil {
		return 0, err
	}
	for _, p := range metered {
		used, err := stopMeter.On(p, None{})
		if err != nil {
			return 0, err
		}
		cpu += used
	}
	return cpu, nil
}

func (m *meter) start(prefix string) (_ None, err error) {
	if m.prefix = prefix; prefix != "" {
		if m.cpu, err = os.Create(prefix + ".cpu.prof"); err != nil {
			return None{}, err
		}
		if err := pprof.StartCPUProfile(m.cpu); err != nil {
			return None{}, err
		}
	}
	m.before, err = processorTime()
	return None{}, err
}

func (m *meter) stop(None) (time.Duration, error) {
	after, err := processorTime()
	if err != nil || m.prefix == "" {
		return after - m.before, err
	}
	pprof.StopCPUProfile()
	return after - m.before, errors.Join(m.cpu.Close(), writeAllocations(m.prefix+".allocs.prof"))
}

func writeAllocations(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	runtime.GC() // The profile ends at the last collection.
	return errors.Join(pprof.Lookup("allocs").WriteTo(file, 0), file.Close())
}

// processorTime includes that of the commands which the party has run.
func processorTime() (total time.Duration, _ error) {
	for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var usage syscall.Rusage
		if err := syscall.Getrusage(who, &usage); err != nil {
			return 0, err
		}
		total += time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	return total, nil
}

// Memory is a party's resident set in bytes, now and at its largest.
type Memory struct{ Resident, Peak int64 }

// Memory asks the kernel, so it includes what is outside Go's heap.
func (p *Process) Memory() (Memory, error) { return MemoryOf(p.PID()) }

// ResetPeak makes the party's peak its resident set of now.
func (p *Process) ResetPeak() error {
	return os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", p.PID()), []byte("5"), 0)
}

// MemoryOf is Process.Memory for any process.
func MemoryOf(pid int) (Memory, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return Memory{}, err
	}
	var memory Memory
	for field, bytes := range map[string]*int64{"VmRSS:": &memory.Resident, "VmHWM:": &memory.Peak} {
		_, rest, _ := strings.Cut(string(status), field)
		if _, err := fmt.Sscan(rest, bytes); err != nil {
			return Memory{}, fmt.Errorf("reading %s of process %d: %w", field, pid, err)
		}
		*bytes <<= 10
	}
	return memory, nil
}

// DiskBytes is the size of the files in the party's folder.
func (p *Process) DiskBytes() (total int64, _ error) {
	err := filepath.Walk(p.Dir, func(_ string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil // A compaction has just removed it.
		}
		if err == nil && info.Mode().IsRegular() {
			total += info.Size()
		}
		return err
	})
	return total, err
}
