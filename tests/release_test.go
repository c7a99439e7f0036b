//go:build release && linux

// These tests get fpnode as its users do, from a clone of the last commit:
//
//	go test -tags release -run TestRelease ./tests

package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// demoEnd is the last thing that a demo which has worked prints.
const demoEnd = "has taken over … total 6000"

// newDeveloper has Go and a clone in fpnode/, but no binary. It shares this machine's
// caches, and has an empty proxy: with none, Go would stamp a cached version over a tag.
func newDeveloper(t *testing.T) *terminal {
	t.Helper()
	user := newTerminal(t)
	caches, err := exec.Command("go", "env", "GOCACHE", "GOMODCACHE").Output()
	must(t, err)
	build, modules, _ := strings.Cut(strings.TrimSpace(string(caches)), "\n")
	checkout, err := filepath.Abs("..")
	must(t, err)
	user.patience = 10 * time.Minute
	user.env = append(user.env, "GOCACHE="+build, "GOMODCACHE="+modules, "GOPROXY=file://"+t.TempDir(), "GOSUMDB=off", "CHECKOUT="+checkout,
		"PATH="+filepath.Join(user.dir, "go", "bin")+":"+os.Getenv("PATH"))
	user.follow(block{commands: `go telemetry off; git config --global safe.directory '*'; git clone -q "file://$CHECKOUT" fpnode`})
	return user
}

func TestReleaseReadmeWorksInAClone(t *testing.T) {
	blocks := blocksOf(t, "README.md")
	if len(blocks) != 3 {
		t.Fatalf("the README has %d blocks of commands; this test runs two, and TestNetnsReadmeOnThreeMachines the third", len(blocks))
	}
	// .ci/run runs the test command itself.
	demo := block{"cd fpnode\n" + strings.Replace(blocks[0].commands, "go test ./...", "", 1), demoEnd}
	blocks[1].prints = "5\npath: athens -> cairo\n7\nloc cairo@6"
	newDeveloper(t).follow(demo, blocks[1],
		block{"until fpnode peers | grep -q '^berlin *alive'; do sleep 0.1; done; fpnode check; kill $(jobs -p); wait", "violations: 0"},
		block{"rm -rf ~/fpnode; command -v fpnode; fpnode demo", "/go/bin/fpnode\n" + demoEnd})
}

func TestReleaseArchiveRunsTheDemo(t *testing.T) {
	newDeveloper(t).follow(block{`
		git -C fpnode tag v0.0.1-test
		fpnode/scripts/release "linux/$(go env GOARCH)"
		mv fpnode/dist . && rm -rf fpnode && cd dist
		sha256sum --check SHA256SUMS
		tar xzf fpnode_*.tar.gz && cd fpnode_*/
		grep -o -m1 'cytoscape-LICENSE' THIRD-PARTY-LICENSES
		./fpnode version
		./fpnode demo`,
		"OK\ncytoscape-LICENSE\nv0.0.1-test\n" + demoEnd})
}

func TestReleaseAnotherModuleRunsTheReadmesProgram(t *testing.T) {
	readme, err := os.ReadFile("../README.md")
	must(t, err)
	user := newDeveloper(t)
	shop := filepath.Join(user.dir, "shop")
	must(t, os.Mkdir(shop, 0o700))
	must(t, os.WriteFile(filepath.Join(shop, "main.go"), append([]byte(`package main

import (
	"context"
	"fmt"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/node"
)

func main() {
	items, err := shop(context.Background(), "peer", "")
	fmt.Printf("%s %v\n", items, err)
}

`), regexp.MustCompile("(?s)```go\n(.*?)```").FindSubmatch(readme)[1]...), 0o600))
	user.follow(block{`
		cd shop
		go mod init example.com/shop
		go mod edit -require github.com/fpnode/fpnode@v0.0.0 -replace github.com/fpnode/fpnode=../fpnode
		cp ../fpnode/go.sum .
		go run -mod=mod .`,
		"apples <nil>"})
}
