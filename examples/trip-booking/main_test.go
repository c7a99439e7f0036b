package main

import (
	"errors"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
)

func TestTripBooksEachThingOnceAtAnAlternative(t *testing.T) {
	dir, out := t.TempDir(), &strings.Builder{}
	if err := run(t.Context(), dir, out); err != nil {
		t.Fatal(err)
	}
	references := regexp.MustCompile(`^flight +done +aerolink +a seat, reference (\w+)
hotel +done +grand +a room, reference (\w+)
car +skipped .*wheels.*
$`).FindStringSubmatch(out.String())
	if references == nil {
		t.Fatalf("it printed:\n%s", out)
	}
	files, err := fs.Glob(os.DirFS(dir), "*-stock/*")
	if err != nil || len(files) != 2 ||
		!strings.HasPrefix(files[0], "aerolink-stock/booked-"+references[1]) || !strings.HasPrefix(files[1], "grand-stock/booked-"+references[2]) {
		t.Errorf("the stocks have %v, %v", files, err)
	}
}

func TestStockGivesBackWhatIsUndoneAndDropsARepeat(t *testing.T) {
	s, ctx := &stock{dir: t.TempDir(), size: 2}, t.Context()
	prepare := func(id, step string) (agentrt.Transaction, error) {
		tx := agentrt.Transaction{ID: id, Step: step}
		_, err := s.Prepare(ctx, tx, nil)
		return tx, err
	}
	first, err1 := prepare("1", "flight")
	undone, err2 := prepare("2", "undone")
	if _, err := prepare("3", "waiter"); !errors.Is(err, fault.Conflict) {
		t.Errorf("with everything on hold it gave %v", err)
	}
	err3 := s.Abort(ctx, undone)
	repeat, err4 := prepare("4", "flight")
	err := errors.Join(err1, err2, err3, err4, s.Commit(ctx, first), s.Commit(ctx, first), s.Commit(ctx, repeat), s.Abort(ctx, undone))
	s.size = 1
	last, err5 := prepare("5", "flight")
	if err = errors.Join(err, err5, s.Commit(ctx, last)); err != nil || s.count("") != 1 || s.count("booked-flight") != 1 {
		t.Errorf("it has %d files, and gave %v", s.count(""), err)
	}
}
