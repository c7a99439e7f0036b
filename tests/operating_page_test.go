//go:build linux

package tests

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// promisedReply is a send whose comment begins with the reply.
var promisedReply = regexp.MustCompile(`(?m)^(fpnode send [^#]*)# (\d+).*$`)

func TestOperatingPageLeadsThroughARestartAndADisaster(t *testing.T) {
	t.Parallel()
	blocks := blocksOf(t, "docs/operating.md")
	// The story ends by stopping the peers.
	last := slices.IndexFunc(blocks, func(b block) bool { return strings.Contains(b.commands, "kill -TERM $a $b $c") })
	// Its ports are fixed, so it gets a loopback address of its own.
	ip, replies := strings.Split(unusedAddr(t), "/")[2], 0
	for i, b := range blocks[:last+1] {
		replies += len(promisedReply.FindAllString(b.commands, -1))
		blocks[i].commands = promisedReply.ReplaceAllString(strings.ReplaceAll(b.commands, "127.0.0.1", ip), `$1 | grep -x $2`)
	}
	if replies == 0 {
		t.Fatal("the page promises no reply")
	}
	newTerminal(t).follow(blocks[:last+1]...)
}
