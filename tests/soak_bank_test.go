//go:build soak && unix

package tests

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/fpnode/fpnode/tests/bank"
)

var bankFor = flag.Duration("bank-for", 0, "how long the bank's soak test goes on with faults (default one of each)")

const (
	bankPeers    = 5
	bankAccounts = 200
)

// banking is a cluster of accounts, and all that the test does to it and knows of it.
type banking struct {
	*cluster
	random   *rand.Rand
	accounts []string
	clearing *clearingService
	tellers  *tellers
	// books is each account's statement, as far as it has been read.
	books map[string]*bank.Statement
	// copied has, for each peer that was restored, the last order that its copy can hold.
	copied map[string]int
}

// The seed fixes the faults and their order, but not what is under way when they strike.
func TestSoakBankKeepsMoneyAndOrderThroughFaults(t *testing.T) {
	b := openBank(t)
	stopOutages := b.clearing.comeAndGo(forkRandom(b.random))
	b.tellers.start(b.live())
	faults := b.inflictFaults(*bankFor)
	stopOutages()
	b.tellers.stop()

	b.awaitCompletion()
	b.audit()
	b.expectNoLetters()
	b.expectSound()

	t.Logf("faults: %v", faults)
	b.expectAllWasExercised(faults)
}

func openBank(t *testing.T) *banking {
	b := &banking{random: newRandom(t), clearing: startClearing(t), books: map[string]*bank.Statement{}, copied: map[string]int{}}
	b.cluster = &cluster{t: t, program: []string{buildBankPeer(t), "--clearing", b.clearing.url}}
	b.grow(bankPeers)
	b.awaitMembership()
	for i := range bankAccounts {
		name := fmt.Sprint("account-", i)
		b.accounts, b.books[name] = append(b.accounts, name), &bank.Statement{}
	}
	inPool(t, bankAccounts, func(i int) error {
		return b.peers[i%bankPeers].trySpawn(b.accounts[i], spec{Kind: "account", Protect: "quorum"}).check(http.StatusCreated)
	})
	b.tellers = newTellers(t, b.accounts, forkRandom(b.random))
	return b
}

func buildBankPeer(t testing.TB) string {
	program := filepath.Join(t.TempDir(), "bank-peer")
	build := exec.Command("go", "build", "-buildvcs=false", "-tags=soak", fmt.Sprint("-race=", underRaceDetector()), "-o", program, "./bank/peer")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	return program
}

// forkRandom gives a source for another goroutine.
func forkRandom(random *rand.Rand) *rand.Rand { return rand.New(rand.NewPCG(random.Uint64(), 0)) }

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

// expectAllWasExercised keeps a run in which little happened from passing.
func (b *banking) expectAllWasExercised(faults map[string]int) {
	atLeast := func(least int, counts map[string]int, names ...string) {
		for _, name := range names {
			if counts[name] < least {
				b.t.Errorf("%s: %d, want at least %d", name, counts[name], least)
			}
		}
	}
	for _, f := range bankFaults {
		atLeast(1, faults, f.name)
	}

	transfers, letters := map[string]int{}, map[string]int{}
	for _, o := range b.tellers.all() {
		if o.debited {
			transfers["all"]++
			transfers[fmt.Sprint(o.channel, " then ", o.Way)]++
		}
		if o.unanswered {
			transfers["unanswered"]++
		}
		if o.letter != "" {
			letters[o.letter]++
		}
	}
	b.t.Logf("transfers: %v", transfers)
	for _, channel := range []channel{keyedCall, keyedAsync, plainAsync} {
		for _, way := range bankWays {
			atLeast(bankAccounts/2, transfers, fmt.Sprint(channel, " then ", way))
		}
	}
	b.t.Logf("dead letters, all in doubt: %v", letters)
	atLeast(1, letters, letterHadRun, letterResent, letterGivenUp)

	repeats := b.tellers.repeats.counts()
	b.t.Logf("repeats of keyed orders, by what came before: %v", repeats)
	atLeast(1, repeats, "receipt", "handler_failed")

	refusals := b.clearing.refusals.counts()
	b.t.Logf("steps that failed in %d outages: %v", b.clearing.outages, refusals)
	for _, event := range bankEvents {
		atLeast(1, refusals, string(event))
	}
}
