package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fpnode/fpnode/node"
)

// choice is a flag that takes one of a few words.
type choice[T ~string] struct {
	value   *T
	allowed []T
}

// OneOf is a flag that takes one of the allowed words.
func OneOf[T ~string](value *T, allowed ...T) pflag.Value { return choice[T]{value, allowed} }

// Route is a flag that takes a way to route messages.
func Route(route *node.Route) pflag.Value {
	return OneOf(route, node.Failover, node.Simple, node.Flood)
}

func (c choice[T]) String() string { return string(*c.value) }

func (c choice[T]) Type() string {
	words := make([]string, len(c.allowed))
	for i, word := range c.allowed {
		words[i] = string(word)
	}
	return strings.Join(words, "|")
}

func (c choice[T]) Set(word string) error {
	if !slices.Contains(c.allowed, T(word)) {
		return errors.New("use one of " + strings.ReplaceAll(c.Type(), "|", ", "))
	}
	*c.value = T(word)
	return nil
}

// Duration is a flag that takes a positive duration.
type Duration time.Duration

// Type names the value in the help.
func (t *Duration) Type() string { return "duration" }

// String is empty for a flag that is not set, so that the help shows no default.
func (t *Duration) String() string {
	if *t == 0 {
		return ""
	}
	return time.Duration(*t).String()
}

// Set parses the flag's value.
func (t *Duration) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("use a positive duration such as 1.5s")
	}
	*t = Duration(d)
	return nil
}

// RefuseEmpty keeps a shell variable that is not set from passing for a flag's
// default: another peer than the one meant, or a retry without its key.
func RefuseEmpty(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flag(name); flag != nil && flag.Changed && flag.Value.String() == "" {
			return Usagef("--%s is empty", name)
		}
	}
	return nil
}

// AddDir gives a command, and those below it, the flag that PeerDir reads.
func AddDir(cmd *cobra.Command) {
	cmd.PersistentFlags().String("dir", "", "the peer's `folder` (default $FPNODE_DIR, or the user's state folder)")
}

// PeerDir is the folder that a command means.
func PeerDir(cmd *cobra.Command) (string, error) {
	if flag := cmd.Flag("dir"); flag.Changed {
		return flag.Value.String(), RefuseEmpty(cmd, "dir")
	}
	if dir := os.Getenv("FPNODE_DIR"); dir != "" {
		return dir, nil
	}
	state, err := stateDir()
	if err != nil {
		return "", fmt.Errorf("cannot find the user's state folder, so give --dir: %w", err)
	}
	return filepath.Join(state, "fpnode"), nil
}

func stateDir() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	switch runtime.GOOS {
	case "windows":
		// %LocalAppData% does not roam, so no other machine gets this peer's identity.
		return os.UserCacheDir()
	case "darwin":
		return os.UserConfigDir()
	default:
		home, err := os.UserHomeDir()
		return filepath.Join(home, ".local", "state"), err
	}
}

// ReadUpTo reads a file, or as much of its start as there is room for.
func ReadUpTo(path string, room int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(io.LimitReader(file, room))
	return content, errors.Join(err, file.Close())
}
