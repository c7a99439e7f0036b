package main

import (
	"strings"
	"testing"

	"github.com/fpnode/fpnode/node"
)

func TestCheckAdvisesForgettingOnlyASilentNamesake(t *testing.T) {
	for silent, want := range map[string]string{"": "", "p0": "p0'", "p0-2": "p0-2'", "p0 p0-2": "p0-2'"} {
		text := explainRenamed(node.Renamed{Peer: "p0-2", Wanted: "p0"}, strings.Fields(silent))
		if _, advice, _ := strings.Cut(text, "forget "); advice != want {
			t.Errorf("with %q silent: %s", silent, text)
		}
	}
}
