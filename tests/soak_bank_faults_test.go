//go:build soak && unix

package tests

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
)

type bankFault struct {
	name string
	// inflict ends with five peers in service.
	inflict func(b *banking, victim *peer)
}

var bankFaults = []bankFault{
	{"kill", func(b *banking, p *peer) { b.crash(p) }},
	// Some accounts then have no majority, and wait.
	{"kill two", func(b *banking, p *peer) { b.crash(p, pick(b.random, except(b.live(), p))) }},
	{"freeze", (*banking).freeze},
	{"drain", (*banking).drainAndRestart},
	{"restore", (*banking).restoreAfterDelivery},
	{"restore in an outage", (*banking).restoreBeforeDelivery},
	{"replace dead", (*banking).replaceDead},
	{"replace live", (*banking).replaceLive},
}

// inflictFaults goes through all the faults in a random order, and then through more
// until the time is up. It counts them by name.
func (b *banking) inflictFaults(duration time.Duration) map[string]int {
	counts := map[string]int{}
	began := time.Now()
	b.mend()
	for round := 0; ; round++ {
		for _, i := range b.random.Perm(len(bankFaults)) {
			if round > 0 && time.Since(began) > duration {
				return counts
			}
			f, victim := bankFaults[i], pick(b.random, b.live())
			b.t.Logf("at %v, after %d orders: %s, %s", time.Since(began).Round(time.Second), b.tellers.lastID.Load(), f.name, victim)
			f.inflict(b, victim)
			b.mend()
			if counts[f.name]++; b.t.Failed() {
				b.t.FailNow()
			}
		}
	}
}

// mend gives each peer its share of the accounts again, so that every victim hosts some,
// and waits until each has three replicas: a quorum does not outlast two lost disks.
func (b *banking) mend() {
	b.awaitMembership()
	live := b.live()
	inPool(b.t, len(b.accounts), func(i int) error {
		host := live[i%len(live)]
		return host.tryMove(b.accounts[i], host.name).check(http.StatusOK)
	})
	for _, account := range b.accounts {
		b.awaitGroup(account)
	}
	b.readBooks()
	b.settleLetters()
	b.awaitCalls()
}

// awaitCalls waits until the callers have had a number of further receipts.
func (b *banking) awaitCalls() {
	must(b.t, awaitAbove(&b.tellers.calls, b.tellers.calls.Load()+bankAccounts/2, "calls"))
}

func (b *banking) kill(peers ...*peer) {
	for _, p := range peers {
		if b.tellers.withdraw(p); p.process.ended() {
			b.t.Fatalf("%s ended by itself: %v", p, p.process.cmd.ProcessState)
		}
	}
	killTogether(peers...)
}

func (b *banking) revive(peers ...*peer) {
	b.restart(peers...)
	for _, p := range peers {
		b.tellers.admit(p)
	}
}

// crash lasts for less or more than the 5 s after which witnesses are replaced.
func (b *banking) crash(peers ...*peer) {
	b.kill(peers...)
	time.Sleep(between(b.random, 0, 7*time.Second))
	b.revive(peers...)
}

// freeze leaves the peer in service until it is suspected, so that old requests wait for it when it thaws.
func (b *banking) freeze(p *peer) {
	p.signal(syscall.SIGSTOP)
	except(b.live(), p)[0].awaitState(p, "suspect")
	b.tellers.withdraw(p)
	time.Sleep(between(b.random, 0, 6*time.Second))
	p.signal(syscall.SIGCONT)
	b.tellers.admit(p)
}

func (b *banking) drainAndRestart(p *peer) {
	p.fpnode("drain").succeeds()
	if left := p.census()[p.name]; left > 0 {
		b.t.Errorf("%s is drained, and hosts %d accounts", p, left)
	}
	b.tellers.pauseSender(p)
	b.tellers.withdraw(p)
	p.signal(syscall.SIGTERM)
	p.awaitExit(0)
	b.revive(p)
	b.tellers.resumeSender(p)
}

func (b *banking) replaceLive(p *peer) {
	b.hire()
	b.tellers.pauseSender(p)
	b.tellers.withdraw(p)
	p.fpnode("drain", "--leave").succeeds()
	p.awaitExit(0)
}

func (b *banking) replaceDead(p *peer) {
	b.emptyOutbox(p)
	b.loseDisk(p)
	b.forget(p, "--force")
	b.hire()
}

func (b *banking) hire() {
	p := b.grow(1)[0]
	b.awaitMembership()
	b.tellers.admit(p)
	b.tellers.resumeSender(p)
}

// emptyOutbox comes before the loss of a disk, since a peer's own outbox has no replica.
// The accounts on that peer, and the calls through it, stay busy.
func (b *banking) emptyOutbox(p *peer) {
	b.tellers.pauseSender(p)
	b.awaitOrdersOf(p)
}

func (b *banking) loseDisk(p *peer) {
	b.kill(p)
	must(b.t, os.RemoveAll(p.dir))
}

// restoreAfterDelivery puts back a copy whose outbox has been delivered since.
func (b *banking) restoreAfterDelivery(p *peer) {
	backup, endOutage := b.backUp(p)
	endOutage()
	b.tellers.resumeSender(p)
	b.outdateCopy(p)
	b.emptyOutbox(p)
	b.restore(p, backup)
	b.awaitLettersOf(p, backup)
}

// restoreBeforeDelivery puts back a copy whose outbox an outage has held up ever since.
func (b *banking) restoreBeforeDelivery(p *peer) {
	backup, endOutage := b.backUp(p)
	b.outdateCopy(p)
	b.restore(p, backup)
	endOutage()
	b.awaitLettersOf(p, backup)
}

type backup struct {
	dir string
	// held is some of the orders in its outbox.
	held []*order
}

// backUp copies a peer's folder in an outage, so that its outbox has orders with and
// without a key. The peer runs again when it returns, but its sender is paused.
func (b *banking) backUp(p *peer) (_ backup, endOutage func()) {
	endOutage, err := b.clearing.goDown()
	b.t.Cleanup(endOutage)
	must(b.t, err)
	before := int(b.tellers.lastID.Load())
	saved := backup{dir: b.t.TempDir()}
	eventually(b.t, func() error {
		saved.held = slices.DeleteFunc(b.tellers.all(), func(o *order) bool { return o.ID <= before || o.teller != p.name })
		for _, want := range []channel{keyedAsync, plainAsync} {
			if !slices.ContainsFunc(saved.held, func(o *order) bool { return o.channel == want }) {
				return fmt.Errorf("%s has accepted no %s order", p, want)
			}
		}
		return nil
	})
	b.tellers.pauseSender(p)
	b.kill(p)
	b.copied[p.name] = int(b.tellers.lastID.Load())
	must(b.t, os.CopyFS(saved.dir, os.DirFS(p.dir)))
	b.revive(p)
	return saved, endOutage
}

// outdateCopy has a peer host accounts and vote for long enough that others know its
// copy for an old one. A peer reports its progress once a second.
func (b *banking) outdateCopy(p *peer) {
	b.awaitMembership()
	inPool(b.t, len(b.accounts)/bankPeers, func(i int) error {
		return p.tryMove(b.accounts[i*bankPeers], p.name).check(http.StatusOK)
	})
	time.Sleep(between(b.random, 2*time.Second, 4*time.Second))
}

func (b *banking) restore(p *peer, from backup) {
	const caughtUp = "was an older copy, and has caught up"
	before := strings.Count(p.output.String(), caughtUp)
	b.loseDisk(p)
	must(b.t, os.Rename(from.dir, p.dir))
	b.revive(p)
	eventually(b.t, func() error {
		if strings.Count(p.output.String(), caughtUp) == before {
			return fmt.Errorf("%s has not said that its folder %s", p, caughtUp)
		}
		return nil
	})
}

// awaitLettersOf deals with the dead letters of a restore, and resumes the peer's sender.
func (b *banking) awaitLettersOf(p *peer, from backup) {
	b.awaitMembership()
	eventually(b.t, func() error {
		b.settleLetters()
		if i := slices.IndexFunc(from.held, func(o *order) bool { return o.letter == "" }); i >= 0 {
			return fmt.Errorf("%+v was in the copy of %s, and has left no dead letter", *from.held[i], p)
		}
		return nil
	})
	b.awaitOrdersOf(p)
	b.tellers.resumeSender(p)
}
