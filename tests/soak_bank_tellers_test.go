//go:build soak && unix

package tests

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fpnode/fpnode/tests/bank"
)

const (
	bankCallers = 8
	// A teller gives a burst of orders to one payer for one payee, so that several
	// messages of a stream are under way at once.
	burstSize = 4
	// burstPause leaves the cores enough room to work off what an outage has held up.
	burstPause = 150 * time.Millisecond
	// payees is how many accounts each one pays.
	payees = 3
	// callTimeout is below the time in which a frozen host is suspected, so that some
	// outcomes are unknown.
	callTimeout = time.Second
)

// channel is how an order gets to its payer.
type channel string

const (
	keyedCall  channel = "keyed call"
	keyedAsync channel = "keyed async"
	// plainAsync has no key, which would hide a repeat.
	plainAsync channel = "async"
)

var bankWays = []bank.Way{bank.BySend, bank.ByAsk, bank.ByTimer}

// order is a transfer, and what its teller was told. Only the teller may change it until
// it is filed, and only the test's own goroutine from then on.
type order struct {
	bank.Transfer
	channel channel
	// teller is a caller, or the peer of an asynchronous order. One teller's orders
	// have rising IDs.
	teller string
	// entry is the place in the payer's journal that a call's receipt names.
	entry int
	// unanswered is set if the peer died over an order without a key.
	unanswered bool

	// debited is set once the order has been seen in the payer's journal.
	debited bool
	// letter says what became of its dead letter, if it had one.
	letter string
}

// owed reports whether the order must take effect. Any other may.
func (o *order) owed() bool { return !o.unanswered && o.letter != letterGivenUp }

func (o *order) key() string {
	if o.channel == plainAsync {
		return ""
	}
	return fmt.Sprint("transfer-", o.ID)
}

func (o *order) sendTo(p *peer, query string) answer {
	return p.request("POST", "/v1/agents/"+o.From+"/messages?"+query, encode(bank.Request{Order: &o.Transfer}), "Idempotency-Key: "+o.key())
}

// tellers are the bank's clients: callers, which use any peer that is in service, and
// one for each peer that sends asynchronously through it.
type tellers struct {
	t        testing.TB
	accounts []string
	lastID   atomic.Int64
	// calls counts the receipts, and repeats the keyed orders that were given again.
	calls   atomic.Int64
	repeats tally

	// These are for the test's own goroutine.
	random      *rand.Rand
	stopCallers []func()
	stopSender  map[*peer]func()

	mu      sync.Mutex
	serving []*peer
	// withdrawals counts the times that each peer was taken out of service.
	withdrawals map[*peer]int
	filed       map[int]*order
}

func newTellers(t testing.TB, accounts []string, random *rand.Rand) *tellers {
	return &tellers{t: t, accounts: accounts, random: random, stopSender: map[*peer]func(){}, withdrawals: map[*peer]int{}, filed: map[int]*order{}}
}

func (ts *tellers) start(peers []*peer) {
	for _, p := range peers {
		ts.admit(p)
		ts.resumeSender(p)
	}
	for i := range bankCallers {
		ts.stopCallers = append(ts.stopCallers, ts.startTeller(fmt.Sprint("caller-", i), ts.call))
	}
}

// stop lets each teller finish its burst.
func (ts *tellers) stop() {
	for p := range ts.stopSender {
		ts.pauseSender(p)
	}
	for _, stop := range ts.stopCallers {
		stop()
	}
}

func (ts *tellers) resumeSender(p *peer) {
	ts.stopSender[p] = ts.startTeller(p.name, func(o *order, random *rand.Rand) error { return ts.sendAsync(p, o, random) })
}

func (ts *tellers) pauseSender(p *peer) {
	ts.stopSender[p]()
	delete(ts.stopSender, p)
}

// admit puts a peer in service.
func (ts *tellers) admit(p *peer) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.serving = append(ts.serving, p)
}

// withdraw starts no more requests at a peer, and lets those under way there break.
func (ts *tellers) withdraw(p *peer) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.serving = except(ts.serving, p)
	ts.withdrawals[p]++
}

// enter chooses among the peers in service, and gives nil if only is not. Afterwards,
// withdrawn tells whether that peer has an excuse for giving no answer.
func (ts *tellers) enter(random *rand.Rand, only *peer) (p *peer, withdrawn func() bool) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if p = cmp.Or(only, pick(random, ts.serving)); !slices.Contains(ts.serving, p) {
		return nil, nil
	}
	before := ts.withdrawals[p]
	return p, func() bool {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		return ts.withdrawals[p] > before
	}
}

func (ts *tellers) startTeller(name string, give func(*order, *rand.Rand) error) (stop func()) {
	random := forkRandom(ts.random)
	return inBackground(ts.t, func() error {
		from := random.IntN(len(ts.accounts))
		to := (from + 1 + random.IntN(payees)) % len(ts.accounts)
		for range burstSize {
			o := &order{teller: name, Transfer: bank.Transfer{
				ID: int(ts.lastID.Add(1)), From: ts.accounts[from], To: ts.accounts[to], Amount: 1 + random.IntN(1_000_000), Way: pick(random, bankWays),
			}}
			if o.Way == bank.ByTimer {
				o.Delay = between(random, 0, 3*time.Second)
			}
			if err := give(o, random); err != nil {
				return fmt.Errorf("order %d of %s: %w", o.ID, name, err)
			}
			ts.mu.Lock()
			ts.filed[o.ID] = o
			ts.mu.Unlock()
		}
		time.Sleep(burstPause)
		return nil
	})
}

// call gets a receipt. For one order in eight it gets another, as if the first were lost.
func (ts *tellers) call(o *order, random *rand.Rand) (err error) {
	o.channel = keyedCall
	if o.entry, err = ts.receipt(o, random); err != nil {
		return err
	}
	ts.calls.Add(1)
	if random.IntN(8) > 0 {
		return nil
	}
	ts.repeats.add("receipt")
	again, err := ts.receipt(o, random)
	if err == nil && again != o.entry {
		return fmt.Errorf("its receipt named entry %d of %s, and that of its repeat %d", o.entry, o.From, again)
	}
	return err
}

func (ts *tellers) receipt(o *order, random *rand.Rand) (entry int, _ error) {
	a, err := ts.persist(func() (answer, bool) {
		p, withdrawn := ts.enter(random, nil)
		answered := make(chan answer, 1)
		go func() { answered <- o.sendTo(p, "timeout="+callTimeout.String()) }()
		var a answer
		select {
		case a = <-answered:
		case <-time.After(callTimeout * 3 / 2):
			// The request stays open, so a frozen peer acts on it long after its repeat.
			ts.repeats.add("silence")
			return answer{request: p.name + " is silent"}, true
		}
		code := a.problem.Code
		again := a.err != nil && withdrawn() || code == "unavailable" || code == "outcome_unknown" ||
			code == "handler_failed" && strings.Contains(a.problem.Detail, bank.NotCleared)
		if again {
			ts.repeats.add(cmp.Or(code, "no answer"))
		}
		return a, again
	})
	if err = cmp.Or(err, a.check(http.StatusOK)); err != nil {
		return 0, err
	}
	return strconv.Atoi(string(a.body))
}

// sendAsync keeps to one peer, since orders through different ones may overtake each other.
func (ts *tellers) sendAsync(p *peer, o *order, random *rand.Rand) error {
	o.channel = pick(random, []channel{keyedAsync, plainAsync})
	a, err := ts.persist(func() (answer, bool) {
		entered, withdrawn := ts.enter(random, p)
		if entered == nil {
			return answer{request: p.name + " is out of service"}, true
		}
		a := o.sendTo(p, "async=true")
		broken := a.err != nil && withdrawn()
		if o.unanswered = broken && o.channel == plainAsync; broken && !o.unanswered {
			ts.repeats.add("no answer")
		}
		return a, broken && !o.unanswered
	})
	if o.unanswered {
		return nil
	}
	return cmp.Or(err, a.check(http.StatusAccepted))
}

// persist repeats a request for as long as its answer calls for that.
func (ts *tellers) persist(try func() (a answer, again bool)) (last answer, _ error) {
	err := await(func() error {
		var again bool
		if last, again = try(); again && ts.t.Context().Err() == nil {
			return fmt.Errorf("still, after %v: %v", patience, last)
		}
		return nil
	})
	return last, err
}

// find gives nil for an order that has not been filed.
func (ts *tellers) find(id int) *order {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.filed[id]
}

// all gives the filed orders by ID.
func (ts *tellers) all() (orders []*order) {
	for id := range int(ts.lastID.Load()) + 1 {
		if o := ts.find(id); o != nil {
			orders = append(orders, o)
		}
	}
	return orders
}
