package site_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

func TestTheStepsOfManyAgentsShareFramesToAWitness(t *testing.T) {
	const agents, bodyBytes = 40, limit.UpdatesBytes / 25
	c := newCluster(t, 3)
	for i := range agents {
		c.newMailbox(fmt.Sprint("box", i), agentrt.Quorum, 1, false)
	}
	c.wait(time.Second)
	var frames, updates, answers int
	c.drop = func(frame wire.Frame) bool {
		switch f := frame.(type) {
		case *wire.Updates:
			frames, updates = frames+1, updates+len(f.Updates)
		case *wire.UpdatesStored:
			answers++
		case *wire.Replicate, *wire.Standing:
			t.Errorf("a step took a %T", f)
		}
		return false
	}
	var receipts []func() engine.Result
	for i := range agents {
		receipts = append(receipts, c.begin(c.peers[0], fmt.Sprint("box", i), &site.Send{Body: make([]byte, bodyBytes)}))
	}
	for _, receipt := range receipts {
		receipt()
	}
	c.wait(10 * tick)
	// The bodies fill more than one frame to each of the two witnesses.
	if updates != 2*agents || frames != 4 || answers != frames {
		t.Errorf("%d updates took %d frames and %d answers, want %d in 4", updates, frames, answers, 2*agents)
	}
}
