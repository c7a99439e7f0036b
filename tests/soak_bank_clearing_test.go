//go:build soak && unix

package tests

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/fpnode/fpnode/tests/bank"
)

var bankEvents = []bank.Event{bank.Answered, bank.Fired, bank.Credited, bank.Debited}

// clearingService is the dependency of the accounts' handler. While it is down it cuts
// every connection. It keeps its port, which another program might otherwise take.
type clearingService struct {
	url      string
	t        testing.TB
	refusals tally

	// outage is held from the start of one to its end, and guards outages.
	outage  sync.Mutex
	outages int

	mu      sync.Mutex
	failing []bank.Event
	// debits has, by transfer, each Step.ID with which a debit was tried.
	debits map[int][]string
}

func startClearing(t testing.TB) *clearingService {
	s := &clearingService{t: t, debits: map[int][]string{}}
	routes := http.NewServeMux()
	routes.HandleFunc("POST /{event}/{transfer}/{step}", s.approve)
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *clearingService) approve(w http.ResponseWriter, r *http.Request) {
	event, step := bank.Event(r.PathValue("event")), r.PathValue("step")
	transfer, _ := strconv.Atoi(r.PathValue("transfer"))
	s.mu.Lock()
	defer s.mu.Unlock()
	if event == bank.Debited && !slices.Contains(s.debits[transfer], step) {
		s.debits[transfer] = append(s.debits[transfer], step)
	}
	if slices.Contains(s.failing, event) {
		s.refusals.add(string(event))
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(http.StatusNoContent)
}

func (s *clearingService) stepsOfDebit(transfer int) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.debits[transfer])
}

func (s *clearingService) fail(events ...bank.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failing = events
}

// goDown starts an outage once any other has ended. The service fails for the last step
// of a transfer first, and for each earlier one once that has been hit. Otherwise a
// failing answer, which needs a credit that has just succeeded, would be a matter of luck.
func (s *clearingService) goDown() (comeBack func(), err error) {
	s.outage.Lock()
	s.outages++
	for i, event := range bankEvents {
		before := s.refusals.counts()[string(event)]
		s.fail(bankEvents[:i+1]...)
		if err == nil {
			err = await(func() error {
				if s.refusals.counts()[string(event)] == before && s.t.Context().Err() == nil {
					return fmt.Errorf("no %s comes to the clearing service", event)
				}
				return nil
			})
		}
	}
	return sync.OnceFunc(func() {
		s.fail()
		s.outage.Unlock()
	}), err
}

// comeAndGo has outages follow each other, whatever is being done to the peers.
func (s *clearingService) comeAndGo(random *rand.Rand) (stop func()) {
	return inBackground(s.t, func() error {
		time.Sleep(between(random, 4*time.Second, 9*time.Second))
		comeBack, err := s.goDown()
		defer comeBack()
		time.Sleep(between(random, time.Second, 4*time.Second))
		return err
	})
}

// tally counts by name, for any goroutine.
type tally struct {
	mu     sync.Mutex
	byName map[string]int
}

func (t *tally) add(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byName == nil {
		t.byName = map[string]int{}
	}
	t.byName[name]++
}

func (t *tally) counts() map[string]int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.byName)
}
