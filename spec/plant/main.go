// Command plant shows that the checks can fail. It plants each of a list of real
// bugs in a scratch copy of its file, runs the explorer or the simulator against
// that copy, and fails unless the expected invariant is reported.
//
// Run it from the root of the repository, for every bug or for some:
//
//	go run ./spec/plant [NAME...]
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// bug is an edit that breaks the product.
type bug struct {
	name           string
	file, old, new string
	by             checker
	// breaks lists the invariants that may be the first to notice.
	breaks string
}

// checker is the arguments of "go test" that should find a bug.
type checker []string

var (
	explorer    = checker{"./spec", "-run", "TestRulesHold"}
	simulator   = checker{"./internal/sim", "-run", "TestSeeds", "-seeds", "3000"}
	races       = checker{"./spec/internal/race", "-run", "TestTakeoverRaces"}
	quorums     = checker{"./internal/sim", "-run", "TestSeeds", "-seeds", "3000", "-protect", "quorum"}
	transcripts = checker{"./internal/sim", "-run", "TestTranscripts"}
)

var violated = regexp.MustCompile(`violates ([a-z-]+)`)

func main() {
	caught, missed := 0, 0
	for _, b := range bugs {
		if len(os.Args) > 1 && !slices.Contains(os.Args[1:], b.name) {
			continue
		}
		if invariant, err := b.hunt(); err != nil {
			fmt.Printf("MISSED  %-28s %v\n", b.name, err)
			missed++
		} else {
			fmt.Printf("caught  %-28s %-16s %s\n", b.name, b.by[0], invariant)
			caught++
		}
	}
	fmt.Printf("%d passed, %d failed\n", caught, missed)
	if missed > 0 || caught == 0 {
		os.Exit(1)
	}
}

// planted is the bug's file with the bug in it.
func (b bug) planted(root string) (string, error) {
	source, err := os.ReadFile(filepath.Join(root, b.file))
	if err != nil {
		return "", err
	}
	text := strings.ReplaceAll(string(source), "\r\n", "\n")
	if count := strings.Count(text, b.old); count != 1 {
		return "", fmt.Errorf("%s has the text to replace %d times, not once", b.file, count)
	}
	return strings.Replace(text, b.old, b.new, 1), nil
}

// hunt returns the invariant that caught the bug.
func (b bug) hunt() (string, error) {
	source, err := b.planted(".")
	if err != nil {
		return "", err
	}
	scratch, err := os.MkdirTemp("", "fpnode-plant-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	copyPath, overlayPath := filepath.Join(scratch, filepath.Base(b.file)), filepath.Join(scratch, "overlay.json")
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {b.file: copyPath}})
	if err := errors.Join(err, os.WriteFile(copyPath, []byte(source), 0o600), os.WriteFile(overlayPath, overlay, 0o600)); err != nil {
		return "", err
	}

	// A transcript that merely reads differently must not hide a later one's violation.
	failFast := fmt.Sprint("-failfast=", !slices.Equal(b.by, transcripts))
	args := append([]string{"test", "-overlay", overlayPath, "-count=1", failFast, "-vet=off", "-timeout=5m"}, b.by...)
	output, err := exec.CommandContext(context.Background(), "go", args...).CombinedOutput()
	if err == nil {
		return "", errors.New("the checks passed")
	}
	for _, found := range violated.FindAllSubmatch(output, -1) {
		if invariant := string(found[1]); slices.Contains(strings.Fields(b.breaks), invariant) {
			return invariant, nil
		}
	}
	return "", fmt.Errorf("wanted a violation of %s, got:\n%s", b.breaks, output)
}
