package logs

import (
	"errors"
	"io"
	"log/slog"
	"strings"
	"testing"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

func TestSetupSetsOurLevelAndKeepsLibrariesQuiet(t *testing.T) {
	lowest := func(l *slog.Logger) slog.Level {
		level := slog.LevelDebug
		for level < slog.LevelError && !l.Enabled(t.Context(), level) {
			level += slog.LevelInfo - slog.LevelDebug
		}
		return level
	}
	early, libp2p := Named("early"), gologshim.Logger("swarm2")
	for _, c := range []struct {
		level           string
		ours, libraries slog.Level
	}{
		{"", slog.LevelWarn, slog.LevelError},
		{"debug", slog.LevelDebug, slog.LevelDebug},
		{"info", slog.LevelInfo, slog.LevelError},
		{"error", slog.LevelError, slog.LevelError},
	} {
		if err := Setup(c.level); err != nil {
			t.Fatal(err)
		}
		got := [...]slog.Level{lowest(early), lowest(Named("late" + c.level)), lowest(libp2p), lowest(Library("pubsub"))}
		if want := [...]slog.Level{c.ours, c.ours, c.libraries, c.libraries}; got != want {
			t.Errorf("level %q: got %v, want %v", c.level, got, want)
		}
	}
}

func TestSetupRefusesAnUnknownLevel(t *testing.T) {
	if err := Setup("loud"); err == nil || !strings.Contains(err.Error(), `"loud"`) {
		t.Errorf("got %v", err)
	}
}

func TestRecordsReachGoLogWithTheTextOfErrors(t *testing.T) {
	if err := Setup(""); err != nil {
		t.Fatal(err)
	}
	pipe := golog.NewPipeReader()
	go func() {
		Named("ours").Warn("trouble", "err", errors.New("disk on fire"))
		gologshim.Logger("theirs").With("err", errors.New("cable cut")).Error("trouble")
		_ = pipe.Close() // a failure shows as missing text
	}()
	text, err := io.ReadAll(pipe)
	for _, want := range []string{"fpnode/ours", "disk on fire", "theirs", "cable cut"} {
		if err != nil || !strings.Contains(string(text), want) {
			t.Errorf("no %q in %s (%v)", want, text, err)
		}
	}
}
