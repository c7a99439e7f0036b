package results

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// Machine describes the hardware and the software under a measurement.
type Machine string

// ThisMachine leaves out what the kernel does not say.
func ThisMachine() Machine {
	var memoryKiB float64
	_, _ = fmt.Sscan(field("/proc/meminfo", "MemTotal"), &memoryKiB)
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	version, _, _ := strings.Cut(strings.TrimSpace(string(release)), "-")
	text := fmt.Sprintf("%d cores %s, %.0f GiB, Linux %s on %s, data on %s, %s",
		runtime.NumCPU(), field("/proc/cpuinfo", "model name"), memoryKiB/(1<<20),
		version, runtime.GOARCH, TempFileSystem(), runtime.Version())
	return Machine(strings.Join(strings.Fields(text), " "))
}

func field(path, name string) string {
	data, _ := os.ReadFile(path)
	for line := range strings.Lines(string(data)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// TempFileSystem is the type of the file system that holds the parties' data.
func TempFileSystem() string {
	dir, _ := filepath.EvalSymlinks(os.TempDir())
	mounts, _ := os.ReadFile("/proc/self/mounts")
	kind, deepest := "an unknown file system", ""
	for line := range strings.Lines(string(mounts)) {
		fields := strings.Fields(line)
		if len(fields) < 3 {
			continue
		}
		if point := strings.TrimSuffix(fields[1], "/") + "/"; strings.HasPrefix(dir+"/", point) && len(point) >= len(deepest) {
			kind, deepest = fields[2], point
		}
	}
	return kind
}
