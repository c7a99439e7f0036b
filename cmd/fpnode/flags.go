package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fpnode/fpnode/node"
)

// choice is a flag that takes one of a few words.
type choice[T ~string] struct {
	value   *T
	allowed []T
}

func oneOf[T ~string](value *T, allowed ...T) choice[T] { return choice[T]{value, allowed} }

func routeChoice(route *node.Route) choice[node.Route] {
	return oneOf(route, node.Failover, node.Simple, node.Flood)
}

func protectChoice(level *node.Protection) choice[node.Protection] {
	return oneOf(level, node.Memory, node.Disk, node.Guarded, node.Quorum)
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

// timeout is a flag that takes a positive duration.
type timeout time.Duration

func (t *timeout) Type() string { return "duration" }

// String is empty for a flag that is not set, so that the help shows no default.
func (t *timeout) String() string {
	if *t == 0 {
		return ""
	}
	return time.Duration(*t).String()
}

func (t *timeout) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("use a positive duration such as 1.5s")
	}
	*t = timeout(d)
	return nil
}

// refuseEmpty keeps a shell variable that is not set from passing for a flag's
// default: another peer than the one meant, or a retry without its key.
func refuseEmpty(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flag(name); flag != nil && flag.Changed && flag.Value.String() == "" {
			return usagef("--%s is empty", name)
		}
	}
	return nil
}

// peerDir is the folder that a command means.
func peerDir(cmd *cobra.Command) (string, error) {
	if flag := cmd.Flag("dir"); flag.Changed {
		return flag.Value.String(), refuseEmpty(cmd, "dir")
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

// runHint is the command that starts the peer which cmd looked for.
func runHint(cmd *cobra.Command) string {
	if flag := cmd.Flag("dir"); flag.Changed {
		return "fpnode run --dir " + flag.Value.String()
	}
	return "fpnode run"
}
