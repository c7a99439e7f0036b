package spec_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/spec"
)

func TestTheoremsAndInvariantsHaveTheSameNames(t *testing.T) {
	source, err := os.ReadFile("coq/Theorems.v")
	if err != nil {
		t.Fatal(err)
	}
	source = regexp.MustCompile(`(?s)\(\*.*?\*\)`).ReplaceAll(source, nil)
	var theorems []string
	for _, match := range regexp.MustCompile(`\bTheorem\s+(\w+)`).FindAllSubmatch(source, -1) {
		theorems = append(theorems, string(match[1]))
	}
	for _, invariant := range spec.Invariants {
		name := strings.ReplaceAll(invariant.Name, "-", "_")
		if i := slices.Index(theorems, name); i >= 0 {
			theorems = slices.Delete(theorems, i, i+1)
		} else {
			t.Errorf("invariant %s has no Theorem %s in coq/Theorems.v", invariant.Name, name)
		}
	}
	for _, name := range theorems {
		t.Errorf("Theorem %s has no invariant in spec.Invariants", name)
	}
}
