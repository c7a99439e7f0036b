package store

import (
	"errors"
	"maps"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/fpnode/fpnode/internal/engine"
)

// damaged returns a folder for each way of damaging one of its files.
func (f folder) damaged(name string) map[string]folder {
	all := map[string]folder{"missing": maps.Clone(f)}
	delete(all["missing"], name)
	data := f[name]
	if data == "" {
		return all
	}
	with := func(how, data string) {
		all[how] = maps.Clone(f)
		all[how][name] = data
	}
	// The zeros at the end of a log are only padding.
	end := max(1, len(strings.TrimRight(data, "\x00")))
	for where, at := range map[string]int{"start": 0, "middle": end / 2, "end": end - 1} {
		with("flipped at the "+where, data[:at]+string([]byte{data[at] ^ 1})+data[at+1:])
		with("cut at the "+where, data[:at])
	}
	return all
}

func TestDamageToAnyFileLosesNothingUnlessThatIsAccepted(t *testing.T) {
	all := samples(t)
	all["format 1"] = all["tables, killed"].asFormatFirst()
	for shape, whole := range all {
		for name := range whole {
			for how, f := range whole.damaged(name) {
				t.Run(shape+"/"+name+"/"+how, func(t *testing.T) {
					t.Parallel()
					tryDamaged(t, f, name)
				})
			}
		}
	}
}

func tryDamaged(t *testing.T, f folder, name string) {
	disk := f.disk(t)
	commits, marked, err := openAndRead(t, refusing, disk)
	switch {
	case err == nil:
		if commits != sampleCommits || marked {
			t.Errorf("it opens with %d commits of %d, marked: %v", commits, sampleCommits, marked)
		}
		return
	case errors.Is(err, errNewerFormat):
		return
	case !strings.Contains(err.Error(), "is damaged"), strings.Contains(err.Error(), "delete"):
		t.Fatalf("the error is %v", err)
	case !maps.Equal(f, readFolder(t, disk)):
		if !strings.HasSuffix(name, ".sst") || !strings.Contains(err.Error(), name) {
			t.Errorf("it changed the folder, and then said: %v", err)
		}
		return
	}

	commits, marked, again := openAndRead(t, accepting, disk)
	if strings.Contains(err.Error(), "--accept-loss cannot help") {
		if again == nil || !maps.Equal(f, readFolder(t, disk)) {
			t.Errorf("after %v, accepting the loss gave %v, or changed the folder", err, again)
		}
		return
	}
	if again != nil || !marked {
		t.Fatalf("after %v, accepting the loss gave %v, marked: %v", err, again, marked)
	}
	if later, marked, err := openAndRead(t, refusing, disk); later != commits || !marked || err != nil {
		t.Errorf("it had %d commits, and at the next start %d, marked: %v, %v", commits, later, marked, err)
	}
}

func openAndRead(t *testing.T, o Options, disk vfs.FS) (commits int, marked bool, err error) {
	t.Helper()
	s, err := o.OpenOn(disk, "/store")
	if err != nil {
		return 0, false, err
	}
	defer func() { _ = s.Close() }()
	return holdings(t, s)
}

func TestAcceptingALossKeepsAllThatComesBeforeIt(t *testing.T) {
	all := samples(t)
	for name, c := range map[string]struct {
		shape, file, how, mention string
		kept                      int
	}{
		"the tally":      {"tables, closed", tallyFile, "missing", tallyFile + " is missing", 12},
		"the last log":   {"tables, closed", ".log", "missing", "last 3 of the 12 commits", 9},
		"the last write": {"tables, killed", ".log", "flipped at the end", "last 1 of the 12 commits", 11},
		"an older log":   {"two logs", "000004.log", "missing", "commits 5 to 8 are missing", 4},
		"a flush":        {"tables, closed", "MANIFEST", "flipped at the end", "commits 7 to 9 are missing", 6},
	} {
		t.Run(name, func(t *testing.T) {
			whole := all[c.shape]
			disk := whole.damaged(whole.newest(c.file))[c.how].disk(t)
			if _, _, err := openAndRead(t, refusing, disk); err == nil || !strings.Contains(err.Error(), c.mention) {
				t.Errorf("the refusal is %v, want %q", err, c.mention)
			}
			if commits, marked, err := openAndRead(t, accepting, disk); commits != c.kept || !marked || err != nil {
				t.Errorf("it has %d commits, want %d; marked: %v, %v", commits, c.kept, marked, err)
			}
		})
	}
}

func TestAWholeStoreHasNoLossToAccept(t *testing.T) {
	for shape, whole := range samples(t) {
		if commits, marked, err := openAndRead(t, accepting, whole.disk(t)); commits != sampleCommits || marked || err != nil {
			t.Errorf("%s: it has %d commits, marked: %v, %v", shape, commits, marked, err)
		}
	}
}

func TestALossIsNotAcceptedIfWhatIsLeftIsOfNoUse(t *testing.T) {
	f := samples(t)["one log, killed"]
	f = f.damaged(f.newest(".log"))["cut at the middle"]
	disk := f.disk(t)
	_, _, err := openAndRead(t, Options{AcceptLoss: true, MarkLoss: func(left Reader) ([]engine.Write, error) {
		if first, _ := left.Get([]byte(commitKey(1))); first == nil {
			t.Error("what is left lacks the first commit")
		}
		return nil, errors.New("too little is left")
	}}, disk)
	if err == nil || !strings.Contains(err.Error(), "too little is left; --accept-loss cannot help") || !maps.Equal(f, readFolder(t, disk)) {
		t.Errorf("it gave %v, or changed the folder", err)
	}
}

func TestAFileThatCannotBeReadIsNoLossToAccept(t *testing.T) {
	whole := samples(t)["tables, closed"]
	for _, file := range []string{".log", "MANIFEST", tallyFile, formatFile} {
		disk := whole.disk(t)
		_, _, err := openAndRead(t, accepting, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpFileRead && strings.Contains(op.Path, file) {
				return syscall.EIO
			}
			return nil
		})))
		if !errors.Is(err, syscall.EIO) || strings.Contains(err.Error(), "damaged") || !maps.Equal(whole, readFolder(t, disk)) {
			t.Errorf("with an unreadable %s it gave %v, or changed the folder", file, err)
		}
	}
}
