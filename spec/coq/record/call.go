package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// Few sites and counters, so that they often collide.
const (
	callSites    = 5
	callCounters = 8
)

// randomCall returns the claim that Coq agrees with one call on arbitrary tables.
// That reaches the branches which no run of a cluster can, such as a host that
// hears of a later stay, or two sites with one counter.
func randomCall(random *rand.Rand) string {
	entry := func() addmemory.Entry {
		return addmemory.Entry{Site: addmemory.Site(1 + random.IntN(callSites)), Counter: counter(1 + random.IntN(callCounters))}
	}
	memory := func(n int) (m addmemory.Memory) {
		for range random.IntN(2*n + 1) {
			m = addmemory.Add(n, entry(), m)
		}
		return m
	}
	self := directory.Self{Site: entry().Site, N: 1 + random.IntN(maxN)}
	before := directory.Tables{Mob: counter(random.IntN(callCounters)), Loc: memory(self.N), Ack: memory(callSites)}
	if before.Mob.Birth == birth && random.IntN(3) == 0 {
		before.Present, before.Pres = true, memory(self.N)
	}

	var call term
	after, e, m := before, entry(), memory(self.N)
	switch random.IntN(4) {
	case 0:
		image := directory.Migration{From: e, Memory: m}
		after.ReceiveAgent(self, image)
		call = apply("receive_agent", self.N, self.Site, image, before)
	case 1:
		after.ReceiveAck(self, e)
		call = apply("receive_ack", self.N, self.Site, e, before)
	case 2:
		confirmed := pick(random, []addmemory.Counter{before.Mob, e.Counter})
		after.ConfirmAck(e.Site, confirmed)
		call = apply("confirm_ack", e.Site, confirmed, before)
	default:
		inform := slices.Concat(addmemory.Memory{e}, m)
		after.ReceiveInform(self, inform)
		call = apply("receive_inform", self.N, self.Site, inform, before)
	}
	return fmt.Sprintf("%s =\n  %s", call, coq(after))
}
