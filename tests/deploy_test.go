package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
)

func deployed(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "examples", "deploy", name))
	must(t, err)
	return string(text)
}

func TestTheUnitDoesNotRestartAPeerThatIsNoMember(t *testing.T) {
	t.Parallel()
	setting := regexp.MustCompile(`(?m)^RestartPreventExitStatus=(\d+)$`).FindStringSubmatch(deployed(t, "fpnode.service"))
	if setting == nil {
		t.Fatal("the unit restarts after every failure")
	}
	final, err := strconv.Atoi(setting[1])
	must(t, err)
	c := startCluster(t, 3)
	leaver, dead := c.peers[1], c.peers[2]
	leaver.fpnode("drain", "--leave").succeeds()
	leaver.awaitExit(0)
	leaver.fpnode("run").fails(final, "left")
	dead.kill()
	c.forget(dead, "--force")
	// It may learn of its fate before it serves or after, and knows it from then on.
	for range 2 {
		dead.fpnode("run").fails(final, "forgotten")
	}
	// Other failures may pass.
	if busy := c.peers[0].fpnode("run"); busy.exit == final {
		t.Errorf("a busy folder is final too: %s", busy.stderr)
	}
}

// No test has a container engine, so this one can only read.
func TestTheImageHasTemporaryFilesAndCARoots(t *testing.T) {
	t.Parallel()
	if text := deployed(t, "Dockerfile"); !mentions(text, []string{"-m 1777 /out/root/tmp", "COPY --from=build /out/root /", "/out/root/etc/ssl/certs/ca-certificates.crt"}) {
		t.Errorf("the image lacks one of them:\n%s", text)
	}
}
