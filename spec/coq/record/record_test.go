package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestRunsFireEveryRuleOfTheMachine(t *testing.T) {
	machine, err := os.ReadFile("../Machine.v")
	if err != nil {
		t.Fatal(err)
	}
	_, definition, _ := strings.Cut(string(machine), "Inductive rule :=")
	definition, _, _ = strings.Cut(definition, "\n\n")
	rules := regexp.MustCompile(`(?m)^\| (\w+)`).FindAllStringSubmatch(definition, -1)
	if len(rules) == 0 {
		t.Fatal("found no rules in Machine.v")
	}
	recording := record(1, 50, 0)
	for _, rule := range rules {
		if !strings.Contains(recording, "(Step ("+rule[1]+" ") {
			t.Errorf("no run fires %s", rule[1])
		}
	}
}

func TestASeedFixesTheRecording(t *testing.T) {
	first := record(1, 5, 50)
	if record(1, 5, 50) != first {
		t.Error("one seed gave two recordings")
	}
	if record(2, 5, 50) == first {
		t.Error("two seeds gave one recording")
	}
}
