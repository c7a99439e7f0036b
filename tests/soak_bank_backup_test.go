//go:build soak && unix

package tests

import (
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/fpnode/fpnode/tests/bank"
)

func TestSoakBankComesBackFromABackup(t *testing.T) {
	b := openBank(t)
	b.tellers.start(b.live())
	b.awaitCalls()
	b.readBooks()

	// An outage leaves failing steps, and messages in outboxes behind them.
	comeBack, err := b.clearing.goDown()
	must(t, err)
	comeBack()
	b.awaitCalls()
	promised := map[int]bool{}
	for _, o := range b.tellers.all() {
		promised[o.ID] = true
	}
	archive := filepath.Join(t.TempDir(), "bank.tar")
	slowest := b.slowestCallDuring(func() { t.Log(b.peers[0].fpnode("backup", archive).succeeds()) })
	t.Logf("the slowest call during the backup took %v", slowest)
	b.awaitCalls()
	b.tellers.stop()

	struck := time.Now()
	b.restoreFrom(archive)
	// An order that was answered after the backup began may or may not be in it.
	for _, o := range b.tellers.all() {
		o.unanswered = !promised[o.ID]
	}
	b.awaitCompletion()
	b.audit()
	b.expectNoLetters()
	b.expectSound()
	b.expectResumed(struck)
}

// slowestCallDuring calls an agent of its own through every peer, since the accounts' calls wait for the clearing.
func (b *banking) slowestCallDuring(work func()) (slowest time.Duration) {
	b.peers[1].trySpawn("probe", spec{Kind: "counter", Protect: "quorum"}).expect(http.StatusCreated)
	stop := inBackground(b.t, func() error {
		for _, p := range b.peers {
			began := time.Now()
			if err := p.trySend("probe", "1").check(http.StatusOK); err != nil {
				return err
			}
			slowest = max(slowest, time.Since(began))
		}
		return nil
	})
	work()
	stop()
	return slowest
}

// expectResumed keeps a backup of a bank at rest from passing.
func (b *banking) expectResumed(struck time.Time) {
	resumed, lost := map[bank.Event]int{}, 0
	for _, book := range b.books {
		for _, e := range book.Entries {
			if e.At > struck.UnixNano() {
				resumed[e.Event]++
			}
		}
	}
	for _, o := range b.tellers.all() {
		if !o.debited {
			lost++
		}
	}
	b.t.Logf("of %d orders, %d came after the backup; steps since the restore: %v", len(b.tellers.all()), lost, resumed)
	if lost == 0 || resumed[bank.Fired] == 0 || resumed[bank.Credited] == 0 {
		b.t.Error("the backup was not taken in the middle of the work")
	}
}
