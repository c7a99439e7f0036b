package tests

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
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
	// The totals at the kill, at the first receipt from the next host, and at the end.
	counts := regexp.MustCompile(`(\w+) +total +(\d+) +killed.*\n +(\w+) +total +(\d+) +has taken over\n(?:.*has taken over\n)* +\w+ +total +(\d+)\n`)
	if m := counts.FindStringSubmatch(output); m == nil {
		t.Errorf("the demo does not show a takeover:\n%s", output)
	} else {
		killed, _ := strconv.Atoi(m[2])
		resumed, _ := strconv.Atoi(m[4])
		last, _ := strconv.Atoi(m[5])
		if m[1] == m[3] || resumed <= killed || last <= resumed {
			t.Errorf("the count does not go on at another peer:\n%s", m[0])
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
}
