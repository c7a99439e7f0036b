package tests

import (
	"os/exec"
	"regexp"
	"testing"
)

func TestSimPrintsOneOutputForOneSeed(t *testing.T) {
	t.Parallel()
	run := func(seed, cores string) (output, digest string) {
		output = fpnodeWith(t, func(cmd *exec.Cmd) { cmd.Env = append(cmd.Env, "GOMAXPROCS="+cores) },
			"sim", "--seed", seed, "--runs", "10").succeeds()
		found := regexp.MustCompile(`\ndigest ([0-9a-f]{16})\n$`).FindStringSubmatch(output)
		if found == nil {
			t.Fatalf("%q does not end in a digest", output)
		}
		return output, found[1]
	}
	first, digest := run("7", "1")
	if second, _ := run("7", "4"); second != first {
		t.Errorf("seed 7 printed %q, and then %q", first, second)
	}
	if _, other := run("8", "4"); other == digest {
		t.Errorf("seeds 7 and 8 both have the digest %s", digest)
	}
}

func TestSimMeasuresEachRouteAndInformMode(t *testing.T) {
	t.Parallel()
	output := fpnode(t, "sim", "--sites", "8").succeeds()
	if rows := regexp.MustCompile(`(?m)^(off|lazy|eager) +(simple|failover|flood)( +\d+\.\d){4}$`).FindAllString(output, -1); len(rows) != 9 {
		t.Errorf("want 9 rows in:\n%s", output)
	}
	if again := fpnode(t, "sim", "--sites", "8").succeeds(); again != output {
		t.Errorf("one seed printed:\n%sand then:\n%s", output, again)
	}
}

func TestSimRefusesBadFlags(t *testing.T) {
	t.Parallel()
	// The error must name the first word.
	for _, args := range [][]string{
		{"--runs", "0"},
		{"--runs", "many"},
		{"--runs", "5", "--sites", "5"},
		{"--seed", "-1"},
		{"--seed", "18446744073709551615", "--runs", "2"},
		{"--sites", "0"},
		{"--sites", "2001"},
		{"--redundancy", "17", "--sites", "5"},
		{"--redundancy", "2"},
		{"--speed"},
	} {
		fpnode(t, append([]string{"sim"}, args...)...).fails(2, args[0])
	}
}
