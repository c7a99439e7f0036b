// Package tests checks the built fpnode binary from outside: one process for
// each peer, driven through HTTP and the command line, all on loopback.
//
// The harness is in the files named harness_*. Randomised tests print their
// seed; to try another, run
//
//	go test ./tests -seed 7
package tests

import (
	"flag"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

var seed = flag.Uint64("seed", 1, "seed of the randomised tests")

// binary is the path of the fpnode under test.
var binary string

// leastParallel is above the cores of a small machine, because many tests spend
// their time waiting for a peer's timers.
const leastParallel = 5

func TestMain(m *testing.M) {
	// The command line is parsed later, so -parallel still overrides this.
	if err := flag.Set("test.parallel", strconv.Itoa(max(leastParallel, runtime.GOMAXPROCS(0)))); err != nil {
		log.Fatal(err)
	}
	if err := buildAndRun(m); err != nil {
		log.Fatal(err)
	}
}

func buildAndRun(m *testing.M) error {
	dir, err := os.MkdirTemp("", "fpnode-tests-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	// Windows needs the suffix, and no other system minds it.
	binary = filepath.Join(dir, "fpnode.exe")
	args := []string{"build", "-buildvcs=false", "-o", binary}
	if underRaceDetector() {
		args = append(args, "-race")
	}
	build := exec.Command("go", append(args, "../cmd/fpnode")...)
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil {
		return err
	}
	m.Run()
	return nil
}

func underRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// volume is the full size of a heavy test, or an eighth of it under the race
// detector, which needs the same interleavings but is many times slower.
func volume(full int) int {
	if underRaceDetector() {
		return full / 8
	}
	return full
}

// dependOnSources keeps go test from reusing a result after the product has
// changed. Its cache knows nothing of the build in TestMain, but does watch the
// folders that a running test reads.
var dependOnSources = sync.OnceValue(func() error {
	return filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != ".." && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err
	})
})

func newRandom(t testing.TB) *rand.Rand {
	t.Helper()
	t.Logf("-seed %d", *seed)
	return rand.New(rand.NewPCG(*seed, 0))
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
