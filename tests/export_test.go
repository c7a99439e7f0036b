package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func TestAnAgentIsInspectedExportedAndImportedElsewhere(t *testing.T) {
	t.Parallel()
	from, to := startCluster(t, 2), startCluster(t, 1).peers[0]
	host, other := from.peers[0], from.peers[1]
	dir := t.TempDir()
	file, archive := filepath.Join(dir, "x.agent"), filepath.Join(dir, "all.tar")
	host.spawn("x", "counter")
	host.fpnode("send", "x", "5", "--key", "first").succeeds()
	host.fpnode("send", "x", "7", "--delay", "1h").succeeds()
	// This follows the delayed one.
	host.fpnode("send", "x", "0").succeeds()
	expectMentions(other.fpnode("inspect", "x"), "total", "(message from "+host.name+")", "idle")
	if got := other.fpnode("inspect", "x", "--folder", `"t\x6ftal"`).succeeds(); got != "5" {
		t.Errorf("the folder holds %q", got)
	}
	other.fpnode("inspect", "x", "--folder", "absent").fails(1, "not_found")

	expectMentions(other.fpnode("export", "x", file), "folders: 1, keys: 1, timers: 1")
	other.fpnode("export", "nobody", file).fails(1, "unknown_agent")
	info, err := os.Stat(file)
	if must(t, err); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file's mode is %v", info.Mode())
	}
	host.fpnode("import", file).fails(1, "name_taken", "--as")
	to.fpnode("import", file).succeeds()

	host.fpnode("send", "x", "1").succeeds()
	host.fpnode("backup", archive).succeeds()
	host.kill()
	other.kill()
	to.fpnode("import", archive).fails(1, "--from BACKUP")
	fpnode(t, "export", "x", archive, "--from", archive).fails(2, "the backup itself")
	fpnode(t, "export", "x", file, "--from", archive).succeeds()
	exported, err := os.ReadFile(file)
	must(t, err)
	piped := func(input []byte) outcome {
		return fpnodeWith(t, func(cmd *exec.Cmd) { cmd.Stdin = strings.NewReader(string(input)) }, "import", "-", "--as", "later", "--dir", to.dir)
	}
	piped(exported[:len(exported)-1]).fails(1, "cut short")
	piped(exported).succeeds()

	for name, want := range map[string]string{"x": "5", "later": "6"} {
		to.fpnode("send", name, "5", "--key", "first").succeeds()
		if got := to.fpnode("send", name, "0").succeeds(); got != want {
			t.Errorf("%s counts %s, want %s", name, got, want)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) != 2 {
		t.Errorf("the folder has %v", left)
	}
}
