//go:build unix

package tests

import "testing"

func TestTutorialPrintsWhatItSays(t *testing.T) {
	t.Parallel()
	blocks := blocksOf(t, "docs/tutorial.md")
	if len(blocks) == 0 || blocks[0].check("") == nil {
		t.Fatalf("the tutorial promises nothing: %q", blocks)
	}
	blocks[0].commands += "fpnode dashboard"
	blocks[0].prints += "http://127.0.0.1:…/#token="
	// Its last command stops the peers, and they must end before their folders go.
	newTerminal(t).follow(append(blocks, block{commands: "wait"})...)
}
