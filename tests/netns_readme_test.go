//go:build netns && linux

package tests

import (
	"strings"
	"testing"
)

func TestNetnsReadmeOnThreeMachines(t *testing.T) {
	t.Parallel()
	blocks := blocksOf(t, "README.md")
	first, others, found := strings.Cut(blocks[len(blocks)-1].commands, "# on the second")
	if !found {
		t.Fatalf("the README's last block is not for three machines:\n%s", first)
	}
	hub, shared := newNamespace(t).bridge(), t.TempDir()
	at := func(ip string) *terminal {
		user := newTerminal(t)
		// One working folder stands for copying the ticket.
		user.dir, user.enter = shared, hub.plug(ip).do
		return user
	}
	const serving = "until fpnode peers; do sleep 0.1; done\n"
	at("10.0.0.1").follow(block{commands: first})
	at("10.0.0.2").follow(block{commands: "#" + others + serving})
	at("10.0.0.3").follow(block{
		"#" + strings.ReplaceAll(others, "berlin", "cairo") + serving + "fpnode spawn visits --kind counter --on berlin; fpnode send visits 5 --trace",
		"athens alive\nberlin alive\ncairo alive\ncairo -> berlin\n5",
	})
}
