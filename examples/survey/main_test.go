package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/node"
)

func TestSurveyorReturnsWithOnlyTheSummary(t *testing.T) {
	spoilt := filepath.Join(t.TempDir(), "spoilt.txt")
	if err := os.WriteFile(spoilt, []byte("99\nsecret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	report, err := run(t.Context(), []string{"testdata/peak.txt", spoilt, "testdata/valley.txt", "testdata/coast.txt"})
	const want = `{"readings":7,"sum":65,"highest":21,"missed":{"station-2":"line 2 is not a number"}}`
	if err != nil || string(report) != want {
		t.Errorf("got %s, %v; want %s", report, err, want)
	}
}

func TestSurveyorGoesOnAfterARefusedMove(t *testing.T) {
	home, err := node.Start(t.Context(), node.Config{Dir: t.TempDir(), Name: "home", Kinds: agentrt.Kinds{"surveyor": surveyor("testdata/peak.txt")}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = home.Close() }()
	report, err := survey(t.Context(), home, []string{"nowhere", "home"})
	const want = `{"readings":2,"sum":-10.5,"highest":-3,"missed":{"nowhere":"it refused the agent, or did not answer"}}`
	if err != nil || string(report) != want {
		t.Errorf("got %s, %v; want %s", report, err, want)
	}
}
