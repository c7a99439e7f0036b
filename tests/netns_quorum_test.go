//go:build netns && linux

package tests

import "testing"

func TestNetnsQuorumHostInAMinorityAnswersNothing(t *testing.T) {
	t.Parallel()
	n := startLAN(t, 5)
	n.peers[0].spawnProtected("box", quorumMailbox)
	host, witnesses := n.awaitGroup("box")
	few := []*peer{host, except(n.peers, append(witnesses, host)...)[0]}
	many := except(n.peers, few...)
	h := n.startHistory("box")
	majority := h.join(many...)
	h.join(few...)
	h.awaitService(h.clients)

	for _, a := range many {
		for _, b := range few {
			n.cut(a, b)
			n.cut(b, a)
		}
	}
	timed(t, "the majority was served", func() { h.awaitService(majority) })
	late := h.join(few...)
	host.awaitState(many[0], "suspect")
	h.awaitService(majority)
	for _, c := range late {
		if served := c.served.Load(); served > 0 {
			t.Errorf("the minority gave a client %d answers", served)
		}
	}

	n.heal()
	timed(t, "the minority was served", func() { h.awaitService(late) })
	n.awaitMembership()
	h.verify()
}

func TestNetnsQuorumCourierCountsEachStageOnce(t *testing.T) {
	t.Parallel()
	n := startLAN(t, 6)
	cuttingOff := func(p *peer) func() {
		n.machine[p].nft("table inet faults { chain in { type filter hook input priority 0; iifname eth0 drop; }; chain out { type filter hook output priority 0; oifname eth0 drop; }; }")
		return n.machine[p].heal
	}
	killing := func(p *peer) func() {
		p.kill()
		return func() { n.launch(p) }
	}
	n.runGauntlet(5, killing, freezing, cuttingOff)
}
