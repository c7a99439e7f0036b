package decide

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// cluster has the peers a, b, c and so on, and lists those that have left.
type cluster []addmemory.Site

const a, b, c, d addmemory.Site = 1, 2, 3, 4

func (cluster) Name(id addmemory.Site) string    { return string(rune('a' + id - 1)) }
func (left cluster) Left(id addmemory.Site) bool { return slices.Contains(left, id) }
func (left cluster) Departed() []addmemory.Site  { return left }

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func pointerTo(host addmemory.Site, protection agentrt.Protection) LastSeen {
	return LastSeen{Name: "x", Protect: protection, Stay: addmemory.Entry{Site: host, Counter: addmemory.Counter{Birth: 1, Moves: 3}}}
}

// replicaOf is of a stay on a, with the witnesses b and c.
func replicaOf(protection agentrt.Protection, version uint64) LastSeen {
	seen := pointerTo(a, protection)
	stay := protect.Stay{Host: a, Counter: seen.Stay.Counter, Witnesses: []addmemory.Site{b, c}}
	stay.Size, stay.Guarded = 2, protection == agentrt.Guarded
	seen.Replica = &protect.State{Stay: stay, Version: protect.Version{Seq: version}}
	return seen
}

func TestForgetObjectsToEveryLoss(t *testing.T) {
	empty := func(left cluster) StoreReport {
		return StoreReport{Watched: wire.Watched{Reached: wire.Reached{Progress: 5, Empty: true, Departed: uint64(len(left))}}}
	}
	closing := replicaOf(agentrt.Quorum, 1)
	closing.Replica.Next = new(closing.Replica.Stay)
	closing.Replica.Next.Witnesses = []addmemory.Site{d, b}
	for name, test := range map[string]struct {
		seen        LastSeen
		left        cluster
		other       StoreReport
		unreachable []string
		want        string
	}{
		"an agent elsewhere":           {seen: pointerTo(b, agentrt.Disk)},
		"an agent there":               {seen: pointerTo(a, agentrt.Disk), want: `lose its agents: "x"`},
		"an agent on its way there":    {seen: LastSeen{Name: "x", MovingTo: a}, want: `risk "x"`},
		"a group without a host":       {seen: pointerTo(d, agentrt.Quorum), left: cluster{d}, want: "lose its agents"},
		"a majority is left":           {seen: replicaOf(agentrt.Quorum, 1)},
		"a minority is left":           {seen: replicaOf(agentrt.Quorum, 1), left: cluster{b}, want: `no majority for "x"`},
		"a minority of the next group": {seen: closing, left: cluster{d}, want: `no majority for "x"`},
		"a guard is left":              {seen: replicaOf(agentrt.Guarded, 1), left: cluster{b}},
		"nobody is left":               {seen: replicaOf(agentrt.Guarded, 1), left: cluster{b, c}, want: "lose its agents"},
		"it has started again":         {other: StoreReport{Watched: wire.Watched{Started: 5}}, want: "not known to have stopped with none"},
		"a member is catching up":      {other: StoreReport{Behind: true}, want: "the restored c must"},
		"members give no answer":       {unreachable: []string{"d", "b", "d"}, want: "unavailable: cannot tell what peer \"a\" holds while b, d do"},
	} {
		t.Run(name, func(t *testing.T) {
			forget := Forget{Peer: a, Unreachable: test.unreachable}
			forget.AddAgent(test.seen, test.left)
			forget.AddMember("b", empty(test.left))
			forget.AddMember("c", test.other)
			wantError(t, forget.Objection(test.left), test.want)
		})
	}
}

func TestRecoverNeedsALostMajorityAndForce(t *testing.T) {
	ended := LastSeen{Stay: addmemory.Entry{Counter: addmemory.Counter{Birth: 1}}}
	for want, test := range map[string]struct {
		answers     []LastSeen
		unreachable []string
	}{
		"enough for it to go on by itself":          {answers: []LastSeen{replicaOf(agentrt.Quorum, 1), replicaOf(agentrt.Quorum, 2)}},
		"lose any steps known only to b, c, d":      {[]LastSeen{replicaOf(agentrt.Quorum, 1)}, []string{"d", "b"}},
		"a disk agent, which has no replicas":       {answers: []LastSeen{pointerTo(b, agentrt.Disk)}},
		"unknown_agent":                             {[]LastSeen{ended}, []string{"b"}},
		"there is no answer from b":                 {[]LastSeen{pointerTo(b, agentrt.Quorum)}, []string{"b"}},
		"agent_lost: no peer has a current replica": {answers: []LastSeen{pointerTo(b, agentrt.Quorum)}},
	} {
		var replicas Replicas
		for i, seen := range test.answers {
			replicas.Add(a+addmemory.Site(i), seen)
		}
		_, err := replicas.Recover("x", cluster{}, test.unreachable, false)
		wantError(t, err, want)
	}
}

func TestRecoverPicksTheNewestOfOlderCopies(t *testing.T) {
	for _, outranked := range []bool{false, true} {
		var replicas Replicas
		for i, version := range []uint64{4, 7, 5} {
			seen := replicaOf(agentrt.Quorum, version)
			seen.Barred, seen.Withdrawn = seen.Replica, seen.Stay.Counter
			if outranked {
				seen.Replica = nil
				seen.Stay.Counter.Moves++
			}
			replicas.Add(a+addmemory.Site(i), seen)
		}
		plan, err := replicas.Recover("x", cluster{}, nil, true)
		if err != nil || plan.At != b || replicas.Halted() == "" {
			t.Errorf("outranked %v: the plan is %+v, %v, for an agent halted by %q", outranked, plan, err, replicas.Halted())
		}
	}
}

func TestOnlyALeaveWaitsForMoreThanAgents(t *testing.T) {
	for _, test := range []struct {
		status            DrainStatus
		draining, leaving string
	}{
		{DrainStatus{Remaining: site.Remaining{Work: "x has not moved"}}, "not moved", "not moved"},
		{DrainStatus{Stats: site.Stats{Unsynced: true}}, "not synced", "not synced"},
		{DrainStatus{Undecided: 1}, "", "undecided"},
		{DrainStatus{Stats: site.Stats{Letters: 1}}, "", "dead letters"},
		{DrainStatus{}, "", "not settled"},
		{DrainStatus{Stats: site.Stats{Settled: true}}, "", ""},
	} {
		drain := Drain{Leave: true}
		for i, want := range []string{test.draining, test.leaving} {
			drain.Enter(drain.Phases()[i], time.Time{})
			step, err := drain.Next(test.status, time.Time{})
			rightWait := (step.Waiting == "") == (want == "") && strings.Contains(step.Waiting, want)
			if err != nil || !rightWait || step.HandOverLetters != (want == "dead letters") {
				t.Errorf("phase %d gave %+v, %v; want %q", i, step, err, want)
			}
		}
	}
}

func TestADrainIsGivenUpOnlyIfItStaysStuck(t *testing.T) {
	busy := DrainStatus{Remaining: site.Remaining{Work: "x"}}
	stuck := DrainStatus{Remaining: site.Remaining{Work: "x", Stuck: fault.New(fault.Conflict, "no room")}}
	for phase, want := range map[members.Phase]string{members.Draining: "move_refused: the drain was given up", members.Leaving: "conflict: the peer cannot leave"} {
		var drain Drain
		var now time.Time
		drain.Enter(phase, now)
		for _, status := range []DrainStatus{stuck, busy, stuck} {
			now = now.Add(stuckPatience)
			_, err := drain.Next(status, now)
			wantError(t, err, "")
		}
		_, err := drain.Next(stuck, now.Add(1))
		wantError(t, err, want)
	}
}

func TestALeaveIsRefusedIfNobodyWouldHaveThePlace(t *testing.T) {
	wantError(t, (&Drain{}).Objection(true, 1), "")
	wantError(t, (&Drain{Leave: true, Force: true}).Objection(true, 0), "last member")
	wantError(t, (&Drain{Leave: true}).Objection(false, 2), "store (2)")
	wantError(t, (&Drain{Leave: true, Force: true}).Objection(false, 2), "")
}
