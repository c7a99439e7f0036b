package site_test

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// letters of 1 KiB make a mailbox of some eighty pieces.
const letters = 2000

var letterhead = bytes.Repeat([]byte{' '}, 1000)

func letter(number int) []byte { return fmt.Appendf(nil, "%1024d", number) }

// newMailbox is on the first peer. With keyed, it also has an idempotency key for each letter.
func (c *cluster) newMailbox(name string, level agentrt.Protection, count int, keyed bool) {
	c.t.Helper()
	c.call(c.peers[0], name, site.Spawn{Spec: agentrt.Spec{Kind: kinds.Mailbox, Protect: level, On: "a"}})
	c.post(c.peers[0], name, 1, count, keyed)
}

func (c *cluster) post(p *peer, name string, first, last int, keyed bool) {
	c.t.Helper()
	for number := first; number <= last; number++ {
		send := &site.Send{Body: letter(number)}
		if keyed {
			send.Key = strconv.Itoa(number)
		}
		if await := c.begin(p, name, send); number == last {
			await()
		}
	}
}

// wantMail reads a whole mailbox, a few letters at a time.
func (c *cluster) wantMail(p *peer, name string, first, last int) {
	c.t.Helper()
	next := first
	for after, more := uint64(0), true; more; {
		page := c.call(p, name, site.Read{After: after, Limit: 20}).Page
		for _, mail := range page.Mail {
			if !bytes.Equal(mail.Body, letter(next)) {
				c.t.Fatalf("%s has letter %s in the place of %d", name, bytes.TrimSpace(mail.Body), next)
			}
			after, next = mail.Seq, next+1
		}
		more = page.More
	}
	if next != last+1 {
		c.t.Fatalf("%s ends with letter %d, not %d", name, next-1, last)
	}
}

// inPieces requires that some work makes no turn, commit or frame much larger than a piece.
func (c *cluster) inPieces(work func()) {
	c.t.Helper()
	c.wait(time.Second)
	c.most = peaks{}
	work()
	if most := 3 * bounds.PieceBytes; max(c.most.turn, c.most.commit, c.most.frame) > most {
		c.t.Errorf("the largest were %+v bytes; want at most %d", c.most, most)
	}
}

func (c *cluster) restartAll() {
	c.wait(time.Second)
	for _, p := range c.peers {
		c.start(p)
	}
}

func TestWakingAMailboxReadsNoMail(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Disk, agentrt.Guarded, agentrt.Quorum} {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 3)
			c.newMailbox("box", level, letters, false)
			c.restartAll()
			c.post(c.peers[0], "box", letters+1, letters+1, false)
			for _, p := range c.peers {
				if p.store.letters > 0 {
					t.Errorf("peer %d has read %d letters", p.id, p.store.letters)
				}
			}
			c.wantMail(c.peers[0], "box", 1, letters+1)
		})
	}
}

func TestManyKeysAreLoadedInPieces(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Disk, agentrt.Quorum} {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 3)
			c.newMailbox("box", level, letters, true)
			c.restartAll()
			c.inPieces(func() { c.post(c.peers[0], "box", letters-5, letters+1, true) })
			c.wantMail(c.peers[0], "box", 1, letters+1)
		})
	}
}

func TestFoldersInTheStoreAreDeletedAndListed(t *testing.T) {
	c := newCluster(t, 1)
	a := c.peers[0]
	c.newMailbox("box", agentrt.Disk, letters, false)
	c.restartAll()
	c.call(a, "box", site.Trim{Through: letters - 100})
	c.wantMail(a, "box", letters-99, letters)
	c.call(a, "box", site.Upgrade{Kind: "lister"})
	// Two folders bound the letters.
	if listed := c.call(a, "box", &site.Send{}).Reply; string(listed) != "102" {
		t.Errorf("%s folders are listed, want 102", listed)
	}
}

func TestAHandlerThatIsLeftBehindCannotReadTheStore(t *testing.T) {
	c := newCluster(t, 1)
	a := c.peers[0]
	c.newMailbox("box", agentrt.Disk, letters, false)
	c.restartAll()
	c.stuck = []*host.Run{}
	c.begin(a, "box", &site.Send{Body: letter(0)})
	c.until("the run", func() bool { return len(c.stuck) > 0 })
	run := c.stuck[0]
	c.stuck, a.inputs = nil, append(a.inputs, site.Overran{Run: run, Limit: time.Second})
	c.post(a, "box", letters+1, letters+1, false)
	// It would find the folders of a later state, or none.
	if run.Execute(nil, func() bool { return true }); !run.Failed() {
		t.Error("the handler has run to its end")
	}
	c.wantMail(a, "box", 1, letters+1)
}

func TestALargeAgentMovesAndStopsInPieces(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Memory, agentrt.Disk} {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 2)
			a, b := c.peers[0], c.peers[1]
			c.newMailbox("box", level, letters, true)
			c.inPieces(func() {
				for _, place := range []string{"b", "a", "b"} {
					c.call(a, "box", site.Move{To: place})
				}
				c.post(a, "box", letters-5, letters+1, true)
				c.wantMail(a, "box", 1, letters+1)
				c.call(a, "box", site.Stop{})
				c.wait(time.Second)
			})
			if left := a.store.parts("box") + b.store.parts("box"); left > 10 {
				t.Errorf("%d parts are left", left)
			}
		})
	}
}

func TestACrashDuringAMoveLosesAndLeavesNothing(t *testing.T) {
	for crashed := range 2 {
		c := newCluster(t, 3)
		b := c.peers[1]
		c.newMailbox("box", agentrt.Disk, letters, false)
		moved := c.begin(c.peers[2], "box", site.Move{To: "b"})
		c.until("half of the move", func() bool { return b.store.parts("box") > letters/2 })
		c.start(c.peers[crashed])
		c.until("the deletion of what was staged", func() bool { return b.store.parts("box") < letters/2 })
		moved()
		c.restartAll()
		c.wantMail(b, "box", 1, letters)
	}
}

func TestASlowPieceDoesNotUndoThoseBeforeIt(t *testing.T) {
	c := newCluster(t, 2)
	b := c.peers[1]
	c.newMailbox("box", agentrt.Disk, letters, false)
	moved := c.begin(c.peers[0], "box", site.Move{To: "b"})
	c.until("half of the move", func() bool { return b.store.parts("box") > letters/2 })
	c.drop = func(frame wire.Frame) bool { return wire.FrameSize(frame) > 1<<10 }
	c.onTick = func() {
		if staged := b.store.parts("box"); staged < letters/2 {
			t.Fatalf("only %d parts are still staged", staged)
		}
	}
	c.wait(3 * engine.LAN().Keep)
	c.drop = nil
	moved()
	c.wantMail(b, "box", 1, letters)
}

func TestManyAgentsThatWakeTogetherShareATurnsBudget(t *testing.T) {
	const agents, each = 100, 10
	c := newCluster(t, 1)
	for i := range agents {
		c.newMailbox(fmt.Sprint("box", i), agentrt.Disk, each, false)
	}
	c.restartAll()
	c.most = peaks{}
	var answers []func() engine.Result
	for i := range agents {
		answers = append(answers, c.begin(c.peers[0], fmt.Sprint("box", i), site.Read{}))
	}
	for _, answer := range answers {
		if got := len(answer().Page.Mail); got != each {
			t.Fatalf("a mailbox has %d letters, want %d", got, each)
		}
	}
	if all := agents * each << 10; c.most.turn > all/2 {
		t.Errorf("one turn read %d bytes, and the mail has %d", c.most.turn, all)
	}
}

func TestPiecesOfAnAgentThatNeverComesAreDeleted(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		c := newCluster(t, 3)
		a, b := c.peers[0], c.peers[1]
		c.newMailbox("box", agentrt.Disk, letters, false)
		c.begin(a, "box", site.Move{To: "b"})
		c.until("half of the move", func() bool { return b.store.parts("box") > letters/2 })
		if c.kill(a); restarts {
			c.start(b)
		}
		c.until("the deletion of what was staged", func() bool { return b.store.parts("box") == 0 })
	}
}

func TestATakeoverAndANewReplicaComeInPieces(t *testing.T) {
	for _, level := range []agentrt.Protection{agentrt.Guarded, agentrt.Quorum} {
		t.Run(string(level), func(t *testing.T) {
			c := newCluster(t, 4)
			c.newMailbox("box", level, letters, false)
			others, posted := c.peers[1:], letters
			c.inPieces(func() {
				c.kill(c.peers[0])
				// The letters go on while the new member's copy is read.
				for whole := false; !whole; {
					posted++
					c.post(others[0], "box", posted, posted, false)
					c.wait(20 * time.Millisecond)
					agent := c.call(others[0], "box", site.Locate{}).Agent
					whole = agent.Short == 0 && len(agent.Witnesses) > 0
					if posted > 2*letters {
						t.Fatalf("the group is still short: %+v", agent)
					}
				}
			})
			for _, place := range []string{"b", "c", "d"} {
				c.call(others[0], "box", site.Move{To: place})
				c.wantMail(others[0], "box", 1, posted)
			}
		})
	}
}

func TestACopyThatIsLeftUntakenBeginsAgainBeforeItsChangesPileUp(t *testing.T) {
	c := newCluster(t, 4)
	a := c.peers[0]
	c.newMailbox("box", agentrt.Quorum, letters, false)
	gone := c.call(a, "box", site.Locate{}).Agent.Witnesses[0]
	transfers, most := map[uint64]bool{}, 0
	c.drop = func(frame wire.Frame) bool {
		f, isCopy := frame.(*wire.Replicate)
		if isCopy && f.Copy.Staged {
			transfers[f.Staged.Transfer], most = true, max(most, len(f.Copy.Changes))
		}
		return isCopy && f.Copy.Staged
	}
	c.kill(c.peers[slices.IndexFunc(c.peers, func(p *peer) bool { return p.id == gone })])
	c.until("the copy for a new witness", func() bool { return len(transfers) > 0 })
	last := letters + 3*bounds.LateChanges
	for number := letters + 1; number <= last; number++ {
		c.post(a, "box", number, number, false)
		c.wait(10 * time.Millisecond)
	}
	if len(transfers) < 2 || most > 2*bounds.LateChanges {
		t.Errorf("there were %d transfers, and a copy had %d changes", len(transfers), most)
	}
	c.drop = nil
	c.wait(engine.LAN().Keep)
	newcomer := c.call(a, "box", site.Locate{}).Agent.Witnesses[0]
	c.call(a, "box", site.Move{To: string(rune('a' + newcomer - 1))})
	c.wantMail(a, "box", 1, last)
}

func TestALargeProtectedAgentStopsInPieces(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		c := newCluster(t, 3)
		c.newMailbox("box", agentrt.Quorum, letters, true)
		if restarts {
			c.restartAll()
		}
		c.inPieces(func() {
			c.call(c.peers[0], "box", site.Stop{})
			c.until("the deletion of the replicas", func() bool {
				return !slices.ContainsFunc(c.peers, func(p *peer) bool { return p.store.parts("box") > letters/10 })
			})
		})
	}
}

func TestAWitnessThatIsBehindWritesOnlyWhatDiffers(t *testing.T) {
	c := newCluster(t, 3)
	a, behind := c.peers[0], c.peers[2]
	c.newMailbox("box", agentrt.Quorum, letters, false)
	c.wait(time.Second)
	c.kill(behind)
	c.post(a, "box", letters+1, letters+10, false)
	c.call(a, "box", site.Trim{Through: 10})
	c.inPieces(func() {
		// Nobody now knows which parts the witness has missed.
		c.restartAll()
		c.call(a, "box", site.Move{To: "c"})
		c.wantMail(a, "box", 11, letters+10)
	})
	if got, want := behind.store.parts("box"), a.store.parts("box"); got > want+2 {
		t.Errorf("the witness has %d parts, and the last host %d", got, want)
	}
}

func TestADrainIsBoundedInBytes(t *testing.T) {
	const agents, each = 30, 100
	c := newCluster(t, 3)
	a := c.peers[0]
	for i := range agents {
		c.newMailbox(fmt.Sprint("box", i), agentrt.Disk, each, false)
	}
	c.restartAll()
	inTransit := 0
	c.onTick = func() {
		inTransit = max(inTransit, int(a.Stats().Departures-c.peers[1].Stats().Arrivals-c.peers[2].Stats().Arrivals))
	}
	c.inPieces(func() {
		a.inputs = append(a.inputs, site.SetPhase(members.Draining))
		c.until("the drain", func() bool { return a.Stats().Departures == agents && a.Remaining().Work == "" })
	})
	if most := bounds.DrainBytes/(each<<10) + 1; inTransit > most {
		t.Errorf("%d agents were on their way at once; want at most %d", inTransit, most)
	}
	// What has arrived is in the store, and not in memory.
	for i := range agents {
		c.wantMail(a, fmt.Sprint("box", i), 1, each)
	}
	if read := c.peers[1].store.letters + c.peers[2].store.letters; read != agents*each {
		t.Errorf("the new hosts read %d letters from their stores, want %d", read, agents*each)
	}
}
