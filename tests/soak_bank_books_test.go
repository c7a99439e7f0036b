//go:build soak && unix

package tests

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/fpnode/fpnode/node"
	"github.com/fpnode/fpnode/tests/bank"
)

// What became of a dead letter.
const (
	// letterHadRun: its order was in the payer's journal already.
	letterHadRun = "had taken effect"
	// letterResent: it was not, and its key made a resend safe.
	letterResent = "resent"
	// letterGivenUp: it was not, and had no key.
	letterGivenUp = "given up"
)

// readPause keeps a wait that reads every account from crowding out the tellers.
const readPause = 500 * time.Millisecond

func readStatement(p *peer, account string, from int) (s bank.Statement, _ error) {
	a := p.trySend(account, string(encode(bank.Request{ReadFrom: &from})))
	if err := a.check(http.StatusOK); err != nil {
		return s, err
	}
	return s, json.Unmarshal(a.body, &s)
}

// readBooks adds what is new in each account's journal, and marks the orders there.
func (b *banking) readBooks() {
	live := b.live()
	inPool(b.t, len(b.accounts), func(i int) error {
		book := b.books[b.accounts[i]]
		s, err := readStatement(live[i%len(live)], b.accounts[i], len(book.Entries))
		book.Balance, book.Entries = s.Balance, append(book.Entries, s.Entries...)
		return err
	})
	for _, book := range b.books {
		for _, e := range book.Entries {
			if o := b.tellers.find(e.ID); o != nil && e.Event == bank.Debited {
				o.debited = true
			}
		}
	}
}

// awaitBooks reads the books, and deals with dead letters, until the check holds.
func (b *banking) awaitBooks(check func() error) {
	b.t.Helper()
	must(b.t, awaitWithin(patience, readPause, func() error {
		b.readBooks()
		b.settleLetters()
		return check()
	}))
}

// awaitOrdersOf waits until all that a peer has accepted has taken effect.
func (b *banking) awaitOrdersOf(p *peer) {
	b.t.Helper()
	b.awaitBooks(func() error {
		for _, o := range b.tellers.all() {
			if o.teller == p.name && o.owed() && !o.debited {
				return fmt.Errorf("%+v was accepted, and has not taken effect", *o)
			}
		}
		return nil
	})
}

// awaitCompletion waits, once the tellers have stopped, until nothing is under way.
func (b *banking) awaitCompletion() {
	b.awaitNoCopies()
	b.awaitBooks(func() error {
		steps := b.stepsByTransfer()
		for _, o := range b.tellers.all() {
			if (o.owed() || o.debited) && len(steps[o.ID]) < len(eventsOf[o.Way]) {
				return fmt.Errorf("%+v has got no further than %+v", *o, steps[o.ID])
			}
		}
		return nil
	})
	b.awaitNoCopies()
}

func (b *banking) deadLetters() []node.Letter {
	list := get[node.LetterList](b.live()[0], "/v1/dead-letters?limit=1000")
	if len(list.Unreachable) > 0 {
		b.t.Fatalf("the dead letters of %v cannot be read", list.Unreachable)
	}
	return list.Letters
}

func (b *banking) expectNoLetters() {
	if letters := b.deadLetters(); len(letters) > 0 {
		b.t.Errorf("there are %d more dead letters, such as %+v", len(letters), letters[0])
	}
}

// settleLetters fails the test on any dead letter that no restore explains. It resends
// each one that has a key, whether or not it has taken effect, and drops the others.
func (b *banking) settleLetters() {
	letters := b.deadLetters()
	if len(letters) > 0 {
		b.readBooks()
	}
	for _, l := range letters {
		o := b.orderInDoubt(l)
		switch {
		case o.letter != "":
			// A repeat or a resend has put it in the outbox again.
		case o.debited:
			o.letter = letterHadRun
		case l.Key != "":
			o.letter = letterResent
		default:
			o.letter = letterGivenUp
		}
		// Through the same peer, so that awaitOrdersOf covers the resend.
		if p := b.named(o.teller); l.Key != "" {
			p.tryResend(letter{ID: l.ID}).expect(http.StatusAccepted)
		} else {
			p.tryDrop(letter{ID: l.ID}).expect(http.StatusNoContent)
		}
	}
}

func (b *banking) orderInDoubt(l node.Letter) *order {
	var o *order
	if r := decode[bank.Request](b.t, l.Body); r.Order != nil {
		if o = b.tellers.find(r.Order.ID); o != nil && o.Transfer != *r.Order {
			o = nil
		}
	}
	if o == nil || !l.InDoubt || !strings.Contains(l.Reason, "peer "+o.teller+" was restored") || o.ID > b.copied[o.teller] ||
		l.From != o.teller || l.Agent != o.From || l.Key != o.key() || l.Type != "" || o.letter != "" && l.Key == "" {
		b.t.Fatalf("no restore explains the dead letter %s, of the order %+v", encode(l), o)
	}
	return o
}
