// Package logs sends fpnode's log records, and those of libp2p, through
// ipfs/go-log. Packages take a logger from [Named]. Only a main package calls
// [Setup]; without it, go-log's own settings apply, which show errors alone.
package logs

import (
	"fmt"
	"log/slog"
	"os"
	"sync"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

// DefaultLevel is the level at which a healthy peer prints nothing.
const DefaultLevel = "warn"

// own remembers fpnode's subsystems, because go-log sets levels by exact name
// and a logger may be made before or after Setup.
var own struct {
	sync.Mutex
	subsystems map[string]bool
	level      string // empty until Setup
}

// Named returns the logger of one part of fpnode. Its go-log subsystem is
// "fpnode/" followed by name.
func Named(name string) *slog.Logger {
	subsystem := "fpnode/" + name
	own.Lock()
	defer own.Unlock()
	if own.subsystems == nil {
		own.subsystems = make(map[string]bool)
	}
	if !own.subsystems[subsystem] {
		own.subsystems[subsystem] = true
		applyLevel(subsystem)
	}
	return Library(subsystem)
}

// Library returns a logger to hand to a dependency that takes one, such as
// gossipsub. It is as quiet as libp2p's own.
func Library(subsystem string) *slog.Logger {
	return slog.New(newHandler()).With("logger", subsystem)
}

// Setup configures logging for the whole process, and must run before libp2p
// starts. The level is debug, info, warn or error; empty means [DefaultLevel].
// Libraries warn about events that are routine in a cluster, so they show
// errors alone unless the level is debug. A subsystem named in GOLOG_LOG_LEVEL
// keeps the level it has there.
func Setup(level string) error {
	config := golog.GetConfig()
	config.Level = golog.LevelError
	switch level {
	case "":
		level = DefaultLevel
	case "debug":
		config.Level = golog.LevelDebug
	case "info", "warn", "error":
	default:
		return fmt.Errorf("unknown log level %q: use debug, info, warn or error", level)
	}
	if level != "debug" {
		// quic-go prints tuning advice past every logger; this is its only switch.
		if err := os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true"); err != nil {
			return fmt.Errorf("quieten quic-go: %w", err)
		}
	}

	own.Lock()
	defer own.Unlock()
	golog.SetupLogging(config)
	gologshim.SetDefaultHandler(newHandler())
	own.level = level
	for subsystem := range own.subsystems {
		applyLevel(subsystem)
	}
	return nil
}

// applyLevel gives a subsystem the level chosen by Setup. The caller holds own.
func applyLevel(subsystem string) {
	if _, chosen := golog.GetConfig().SubsystemLevels[subsystem]; chosen || own.level == "" {
		return
	}
	_ = golog.SetLogLevel(subsystem, own.level) // fails only on a level that Setup refuses
}
