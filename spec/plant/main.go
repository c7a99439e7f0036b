// Command plant shows that the checks can fail. It plants each of a list of real
// bugs in a scratch copy of its file, runs the explorer or the simulator against
// that copy, and fails unless the expected invariant is reported.
//
// Run it from the root of the repository, for every bug, for a quick share or for some:
//
//	go run ./spec/plant [-quick | NAME...]
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// bug is an edit that breaks the product.
type bug struct {
	name           string
	file, old, new string
	// by must catch it, and so must each of also.
	by   checker
	also []checker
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

// quick is a share that takes about two minutes on two cores, with a bug for each checker.
var quick = []string{
	"one-pointer-kept", "registrar-keeps-no-pointer", "owed-acks-dropped",
	"no-stale-ack-guard", "no-fencing", "receipt-before-sync", "minority-commit", "repeat-applied",
}

var (
	violated   = regexp.MustCompile(`violates ([a-z-]+)`)
	failedSeed = regexp.MustCompile(`seed (\d+) violates`)
)

// seedTries bounds the failing seeds that are passed over for breaking something else first.
const seedTries = 20

func allBugs() []bug {
	return slices.Concat(bugs, parentBugs, levelBugs, journeyBugs, operatorBugs, largeBugs)
}

func main() {
	quickly := flag.Bool("quick", false, "plant only a share of the bugs")
	flag.Parse()
	names := flag.Args()
	if *quickly {
		names = append(names, quick...)
	}
	chosen, err := choose(names)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	caught, missed := 0, 0
	for _, b := range chosen {
		for _, by := range append([]checker{b.by}, b.also...) {
			if invariant, err := b.hunt(by); err != nil {
				fmt.Printf("MISSED  %-28s %s: %v\n", b.name, strings.Join(by, " "), err)
				missed++
			} else {
				fmt.Printf("caught  %-28s %-24s %s\n", b.name, invariant, strings.Join(by, " "))
				caught++
			}
		}
	}
	fmt.Printf("%d passed, %d failed\n", caught, missed)
	if missed > 0 {
		os.Exit(1)
	}
}

// choose finds bugs by name. No names means all of them.
func choose(names []string) (chosen []bug, err error) {
	all := allBugs()
	if len(names) == 0 {
		return all, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(all, func(b bug) bool { return b.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no bug named %q", name)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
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
func (b bug) hunt(by checker) (string, error) {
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
	failFast := fmt.Sprint("-failfast=", !slices.Equal(by, transcripts))
	return b.search(append([]string{"test", "-overlay", overlayPath, "-count=1", failFast, "-vet=off", "-timeout=5m"}, by...))
}

// search runs the go command until it reports one of the bug's invariants.
func (b bug) search(args []string) (string, error) {
	var from []string
	for try := 1; ; try++ {
		output, err := exec.CommandContext(context.Background(), "go", slices.Concat(args, from)...).CombinedOutput()
		if err == nil {
			return "", errors.New("the checks passed")
		}
		for _, found := range violated.FindAllSubmatch(output, -1) {
			if invariant := string(found[1]); slices.Contains(strings.Fields(b.breaks), invariant) {
				return invariant, nil
			}
		}
		failed := failedSeed.FindSubmatch(output)
		if failed == nil || try == seedTries {
			return "", fmt.Errorf("wanted a violation of %s, got:\n%s", b.breaks, output)
		}
		seed, _ := strconv.Atoi(string(failed[1]))
		from = []string{"-seed", strconv.Itoa(seed + 1)}
	}
}
