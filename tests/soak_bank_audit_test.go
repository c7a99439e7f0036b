//go:build soak && unix

package tests

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/tests/bank"
)

// eventsOf is the steps of a whole transfer, sorted.
var eventsOf = map[bank.Way][]bank.Event{
	bank.BySend:  {bank.Credited, bank.Debited},
	bank.ByAsk:   {bank.Answered, bank.Credited, bank.Debited},
	bank.ByTimer: {bank.Credited, bank.Debited, bank.Fired},
}

// findingsShown is for each rule. One fault can break a rule thousands of times.
const findingsShown = 3

// audit compares the journals with what the tellers were told, and with each other.
func (b *banking) audit() {
	b.readBooks()
	for rule, check := range map[string]func(complain complaint){
		"journals only grow":             b.auditHistory,
		"the money adds up":              b.auditMoney,
		"each step happens once":         b.auditSteps,
		"a teller's orders keep order":   b.auditOrders,
		"credits and answers keep order": b.auditStreams,
	} {
		findings := 0
		check(func(format string, args ...any) {
			if findings++; findings <= findingsShown {
				b.t.Errorf("%s: %s", rule, fmt.Sprintf(format, args...))
			}
		})
		if findings > findingsShown {
			b.t.Errorf("%s: and %d more", rule, findings-findingsShown)
		}
	}
}

type complaint func(format string, args ...any)

// auditHistory requires that no fault has undone a step that was once read.
func (b *banking) auditHistory(complain complaint) {
	for _, account := range b.accounts {
		whole, err := readStatement(b.live()[0], account, 0)
		must(b.t, err)
		if difference := firstDifference(whole.Entries, b.books[account].Entries); difference != "" {
			complain("%s has %s", account, difference)
		}
	}
}

// auditMoney works each balance out from the tellers' orders. The journal decides only
// whether one that was unanswered, or given up as a dead letter, counts.
func (b *banking) auditMoney(complain complaint) {
	want, total := map[string]int{}, 0
	for _, o := range b.tellers.all() {
		if o.owed() || o.debited {
			want[o.From] -= o.Amount
			want[o.To] += o.Amount
		}
	}
	for _, book := range b.books {
		total += book.Balance
	}
	if total != 0 {
		complain("the balances began at 0, and sum to %d", total)
	}
	for _, account := range b.accounts {
		if got := b.books[account].Balance; got != want[account] {
			complain("%s has %d, want %d", account, got, want[account])
		}
	}
}

func (b *banking) stepsByTransfer() map[int][]bank.Entry {
	steps := map[int][]bank.Entry{}
	for _, book := range b.books {
		for _, e := range book.Entries {
			steps[e.ID] = append(steps[e.ID], e)
		}
	}
	return steps
}

func (b *banking) auditSteps(complain complaint) {
	steps, askIDs := b.stepsByTransfer(), map[string]bool{}
	for _, o := range b.tellers.all() {
		if !o.owed() && !o.debited {
			continue
		}
		own, step := steps[o.ID], map[bank.Event]bank.Entry{}
		delete(steps, o.ID)
		for _, e := range own {
			step[e.Event] = e
		}
		debit, journal := step[bank.Debited], b.books[o.From].Entries
		switch {
		case len(own) != len(step) || !slices.Equal(slices.Sorted(maps.Keys(step)), eventsOf[o.Way]),
			slices.ContainsFunc(own, func(e bank.Entry) bool { return e.Transfer != o.Transfer }):
			complain("%+v had the steps %+v", *o, own)
		case o.channel == keyedCall && (o.entry >= len(journal) || journal[o.entry] != debit):
			complain("%+v is not at the entry that its receipt named", *o)
		case o.key() != "" && len(b.clearing.stepsOfDebit(o.ID)) != 1:
			complain("%+v was tried with the step IDs %v", *o, b.clearing.stepsOfDebit(o.ID))
		case step[bank.Credited].Sender != o.From:
			complain("%+v was credited by %+v", *o, step[bank.Credited])
		case o.Way == bank.ByAsk:
			if answer := step[bank.Answered]; debit.AskID == "" || askIDs[debit.AskID] || answer.AskID != debit.AskID || answer.Sender != o.To {
				complain("the question %+v got the answer %+v", debit, answer)
			}
			askIDs[debit.AskID] = true
		case o.Way == bank.ByTimer:
			if timer := step[bank.Fired]; time.Duration(timer.At-debit.At) < o.Delay || timer.Sender != strconv.Itoa(o.ID) {
				complain("the timer of %+v fired as %+v", debit, timer)
			}
		}
	}
	for _, stray := range steps {
		complain("no order explains %+v", stray)
	}
}

// auditOrders exempts only a dead letter that was resent, and so came after later orders.
func (b *banking) auditOrders(complain complaint) {
	for account, book := range b.books {
		last := map[string]int{}
		for _, e := range book.Entries {
			o := b.tellers.find(e.ID)
			if e.Event != bank.Debited || o == nil || o.letter == letterResent {
				continue
			}
			if o.ID < last[o.teller] {
				complain("%s ran %+v after order %d", account, *o, last[o.teller])
			}
			last[o.teller] = o.ID
		}
	}
}

// auditStreams requires, for each payer and payee, that the credits are what was sent and
// the answers what was asked, in the same order.
func (b *banking) auditStreams(complain complaint) {
	type stream struct{ what, from, to string }
	sent, got := map[stream][]int{}, map[stream][]int{}
	for account, book := range b.books {
		for _, e := range book.Entries {
			credits, answers := stream{"credits", account, e.To}, stream{"answers", e.To, account}
			switch {
			case e.Event == bank.Credited:
				credits.from, credits.to = e.From, account
				got[credits] = append(got[credits], e.ID)
			case e.Event == bank.Answered:
				got[answers] = append(got[answers], e.ID)
			case e.Event == bank.Fired, e.Event == bank.Debited && e.Way != bank.ByTimer:
				if sent[credits] = append(sent[credits], e.ID); e.Way == bank.ByAsk {
					sent[answers] = append(sent[answers], e.ID)
				}
			}
		}
	}
	for s, want := range sent {
		if difference := firstDifference(got[s], want); difference != "" {
			complain("the %s from %s to %s have %s", s.what, s.from, s.to, difference)
		}
	}
}

// firstDifference is empty if there is none.
func firstDifference[T comparable](got, want []T) string {
	i := 0
	for i < min(len(got), len(want)) && got[i] == want[i] {
		i++
	}
	if i == len(got) && i == len(want) {
		return ""
	}
	return fmt.Sprintf("%+v from number %d on, want %+v", got[i:min(i+3, len(got))], i, want[i:min(i+3, len(want))])
}
