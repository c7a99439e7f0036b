package replica_test

import (
	"slices"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/wire"
)

func isUpdates(sent enginetest.Sent) bool {
	_, is := sent.Frame.(*wire.Updates)
	return is
}

// wantInStep checks that every site has the version of site 1.
func (c *cluster) wantInStep() {
	c.t.Helper()
	for _, s := range c.Sites {
		if got, want := c.seats[s.Site].Stored().Version, c.seats[1].Stored().Version; got != want {
			c.t.Fatalf("site %d has version %v, want %v", s.Site, got, want)
		}
	}
}

func TestStepsTravelAsUpdatesAndLeaveTheRecordAlone(t *testing.T) {
	for _, level := range levels {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 3)
			_, s := c.spawn(level)
			s.Send(1, 1, "")
			c.Run(while)
			record := c.At(2).Store[wire.RecordPrefix+"x"]
			c.Sent = nil
			s.Send(1, 2, "")
			c.want(s, "1", "2")
			c.wantInStep()
			if updates, copies := len(sent[*wire.Updates](c)), len(sent[*wire.Replicate](c)); updates != 2 || copies != 0 {
				t.Fatalf("a step took %d updates and %d copies, want an update for each witness", updates, copies)
			}
			if !slices.Equal(record, c.At(2).Store[wire.RecordPrefix+"x"]) {
				t.Fatal("the step rewrote a witness's record")
			}
			c.At(2).Restart()
			c.At(2).Name("x")
			c.wantInStep()
		})
	}
}

func TestWitnessThatNoStepNeedsIsSpared(t *testing.T) {
	c := newCluster(t, 3)
	_, s := c.spawn(agentrt.Quorum)
	spare := c.At(1).Engine.Timing.Spare
	steps := func(from, to uint64) {
		for seq := from; seq <= to; seq++ {
			s.Send(1, seq, "")
		}
	}
	// slowOnce has a witness take longer over a step than the other.
	slowOnce := func(site addmemory.Site, seq uint64) {
		c.Run(while)
		c.At(site).SlowDisk = true
		steps(seq, seq)
		c.Run(spare / 4)
		c.At(site).SlowDisk = false
		c.Settle()
	}
	steps(1, 1)
	slowOnce(3, 2)
	c.Sent = nil
	steps(3, 5)
	c.want(s, "1", "2", "3", "4", "5")
	c.Run(spare)
	c.wantInStep()
	frames := map[addmemory.Site]int{}
	for _, sent := range c.Sent {
		if isUpdates(sent) {
			frames[sent.To]++
		}
	}
	if frames[2] != 3 || frames[3] != 1 {
		t.Fatalf("three steps took these frames: %v, want three for site 2 and one for site 3", frames)
	}

	// If the quicker one stalls, a step waits no longer than the other is spared.
	slowOnce(3, 6)
	c.At(2).SlowDisk = true
	steps(7, 7)
	c.Run(spare)
	c.want(s, "1", "2", "3", "4", "5", "6", "7")
	steps(8, 8)
	c.want(s, "1", "2", "3", "4", "5", "6", "7", "8")
}

func TestLostUpdateIsFollowedByACopy(t *testing.T) {
	c := newCluster(t, 3)
	_, s := c.spawn(agentrt.Quorum)
	s.Send(1, 1, "")
	c.Run(while)
	c.Drop = isUpdates
	s.Send(1, 2, "")
	c.want(s, "1")
	c.Run(while)
	c.want(s, "1", "2")
	c.wantInStep()
}

func TestUpdateIsRefusedAfterAPromise(t *testing.T) {
	c := newCluster(t, 3)
	x, s := c.spawn(agentrt.Quorum)
	s.Send(1, 1, "")
	c.Run(while)
	c.Drop = func(sent enginetest.Sent) bool {
		_, isStanding := sent.Frame.(*wire.Standing)
		return isStanding
	}
	for _, site := range x.Witnesses {
		prepare := &wire.Prepare{Name: "x"}
		prepare.Prepare.Ballot.Round, prepare.Prepare.Ballot.Site, prepare.Prepare.Forced = 1, 5-site, true
		prepare.Prepare.Position = c.seats[site].Stored().Position()
		c.seats[site].ReceivePrepare(5-site, prepare)
	}
	c.Sent = nil
	s.Send(1, 2, "")
	c.want(s, "1")
	answers := sent[*wire.UpdatesStored](c)
	if len(answers) != 2 || len(answers[0].Refused) != 1 || len(answers[1].Refused) != 1 {
		t.Fatalf("the answers are %+v, want a refusal from each witness", answers)
	}
}

func TestSparedWitnessNeedsNoWholeCopyAtATakeover(t *testing.T) {
	const steps = 20
	c := newCluster(t, 3)
	x, s := c.spawn(agentrt.Quorum)
	s.Send(1, 1, "")
	c.Run(while)
	heir := x.Witnesses[0]
	c.Drop = func(sent enginetest.Sent) bool { return sent.From == 1 && sent.To == heir }
	for seq := uint64(2); seq <= steps; seq++ {
		s.Send(1, seq, "")
		c.Run(c.At(1).Engine.Timing.Spare)
	}
	c.Sent, c.At(1).Cut = nil, true
	for _, site := range x.Witnesses {
		c.At(site).Roster.SetAlive(1, false)
		c.seats[site].Wake()
	}
	c.Run(while)
	if got := c.seats[heir].Stored(); got.Stay.Host != heir || got.Stay.Base.Seq < steps {
		t.Fatalf("the stay is %+v, want one at site %d with every step", got.Stay, heir)
	}
	if slices.ContainsFunc(sent[*wire.Replicate](c), func(f *wire.Replicate) bool { return f.Copy.Whole }) {
		t.Fatal("the takeover took a whole copy")
	}
}
