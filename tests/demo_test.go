package tests

import (
	"os"
	"os/exec"
	"testing"
)

func TestDemoSucceedsAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	// Every place where it could think of writing is this one folder.
	dir := t.TempDir()
	output := fpnodeWith(t, func(cmd *exec.Cmd) {
		cmd.Dir = dir
		for _, name := range []string{"TMPDIR", "TMP", "HOME", "XDG_STATE_HOME", "LOCALAPPDATA"} {
			cmd.Env = append(cmd.Env, name+"="+dir)
		}
	}, "demo").succeeds()

	if routes := []string{"simple", "failover", "flood"}; !mentions(output, routes) {
		t.Errorf("the demo does not show each of %v:\n%s", routes, output)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
}
