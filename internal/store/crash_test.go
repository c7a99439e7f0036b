package store

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// crashes records what a kill and some power cuts would leave before each write.
type crashes struct {
	mu     sync.Mutex
	random *rand.Rand
	// commits is how many have succeeded so far.
	commits int
	seen    map[string]bool
	left    []crash
}

type crash struct {
	before  string
	files   folder
	commits int
}

func (c *crashes) watch(t *testing.T, disk *vfs.MemFS) vfs.FS {
	c.random, c.seen = rand.New(rand.NewPCG(5, 6)), map[string]bool{}
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() != errorfs.OpIsWrite {
			return nil
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, percent := range []int{0, 30, 70, 100} {
			files := readFolder(t, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: c.random}))
			if key := fmt.Sprint(c.commits, files); !c.seen[key] {
				c.seen[key] = true
				c.left = append(c.left, crash{fmt.Sprint("write to ", disk.PathBase(op.Path)), files, c.commits})
			}
		}
		return nil
	}))
}

func (c *crashes) grow(t *testing.T, s *Store, commits int) {
	for range commits {
		grow(t, s, 1)
		c.mu.Lock()
		c.commits++
		c.mu.Unlock()
	}
}

// each is for when the watched store is closed.
func (c *crashes) each(t *testing.T, try func(*testing.T, crash)) {
	for _, left := range c.left {
		t.Run(left.before, func(t *testing.T) {
			t.Parallel()
			try(t, left)
		})
	}
}

func wantWhole(t *testing.T, left crash) {
	disk := left.files.disk(t)
	if commits, _, err := openAndRead(t, refusing, disk); commits < left.commits || err != nil {
		t.Fatalf("it has %d commits of %d: %v", commits, left.commits, err)
	}
	if format := readFolder(t, disk)[formatFile]; format != "2\n" {
		t.Errorf("its format is %q", format)
	}
}

func TestNoCrashLooksLikeDamage(t *testing.T) {
	var c crashes
	disk := c.watch(t, folder{}.disk(t))
	for range 2 {
		s := openOn(t, disk)
		// The third log reuses the file of the first.
		for range 2 {
			c.grow(t, s, 2)
			check(t, s.db.Flush())
		}
		c.grow(t, s, 2)
		check(t, s.Close())
	}
	c.each(t, wantWhole)
}

func TestTheMigrationFromFormat1SurvivesAnyCrash(t *testing.T) {
	old := samples(t)["tables, killed"].asFormatFirst()
	for name, tally := range map[string]string{"killed": old[tallyFile], "tally never synced": ""} {
		t.Run(name, func(t *testing.T) {
			old[tallyFile] = tally
			c := crashes{commits: sampleCommits}
			s := openOn(t, c.watch(t, old.disk(t)))
			c.grow(t, s, 1)
			check(t, s.Close())
			c.each(t, func(t *testing.T, left crash) {
				if left.commits > sampleCommits && left.files[formatFile] != "2\n" {
					t.Error("the store has a new commit, and an older fpnode would open it")
				}
				wantWhole(t, left)
			})
		})
	}
}

func TestAFirstStartOfFormat1MayHaveBeenCutShort(t *testing.T) {
	for _, files := range []folder{{formatFile: "1\n"}, {formatFile: "1\n", tallyFile: "", "MANIFEST-000001": ""}} {
		wantWhole(t, crash{files: files})
	}
}

func TestACrashWhileALossIsAcceptedLeavesItRefusedOrMarked(t *testing.T) {
	all := samples(t)
	tables := all["tables, closed"]
	// After a power cut the tally may be too old to show the gap.
	gap := tables.damaged(tables.newest("MANIFEST"))["flipped at the end"]
	gap[tallyFile] = string(encodeTally(0))
	for name, c := range map[string]struct {
		files folder
		kept  int
	}{
		"a gap":    {gap, 6},
		"the end":  {all["one log, killed"].damaged("000002.log")["flipped at the end"], 11},
		"format 1": {tables.asFormatFirst().damaged(tables.newest(".log"))["missing"], 9},
	} {
		t.Run(name, func(t *testing.T) {
			var watcher crashes
			_, _, err := openAndRead(t, accepting, watcher.watch(t, c.files.disk(t)))
			check(t, err)
			watcher.each(t, func(t *testing.T, left crash) {
				disk := left.files.disk(t)
				if _, marked, err := openAndRead(t, refusing, disk); err == nil && !marked || err != nil && !strings.Contains(err.Error(), "start with --accept-loss") {
					t.Fatalf("without its loss accepted it gave %v, marked: %v", err, marked)
				}
				if commits, marked, err := openAndRead(t, accepting, disk); commits != c.kept || !marked || err != nil {
					t.Errorf("it has %d commits, want %d; marked: %v, %v", commits, c.kept, marked, err)
				}
			})
		})
	}
}
