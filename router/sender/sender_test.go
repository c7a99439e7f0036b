package sender_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

func TestAReceiptEndsACallOnce(t *testing.T) {
	s := newSite(t)
	s.call("x", 1)
	s.want(1)
	s.handle(s.sent(1))
	s.handle(s.sent(1))
	s.cluster.Run(2 * patience)
	s.want(1, ok)
	if result := s.Results[0]; string(result.Reply) != "done" || result.Host != 2 {
		t.Errorf("the result is %+v", result)
	}
	s.finish()
}

func TestAMessageToAnUnknownAgentIsAnErrorAndNoDeadLetter(t *testing.T) {
	s := newSite(t)
	s.call("y", 1)
	s.post("y", 2)
	s.cluster.Run(2 * patience)
	s.want(1, fault.UnknownAgent)
	s.want(2, fault.UnknownAgent)
	if dead := s.finish(); len(dead) > 0 {
		t.Errorf("the caller was told, and yet there is the letter %+v", dead[0])
	}
}

func TestWithoutAMajorityNoAgentIsCalledUnknown(t *testing.T) {
	s := newSite(t)
	s.cluster.SetDown(2, true)
	s.cluster.SetDown(3, true)
	s.call("y", 1)
	s.post("y", 2)
	s.cluster.Run(time.Second)
	s.want(1, fault.Unavailable)
	s.want(2, ok)
}

func TestATimeOutSaysWhetherTheMessageMayHaveRun(t *testing.T) {
	for code, noRoute := range map[fault.Code]bool{fault.Unavailable: true, fault.OutcomeUnknown: false} {
		s := newSite(t)
		s.noRoute = noRoute
		s.call("x", 1)
		s.cluster.Run(patience - time.Millisecond)
		s.want(1)
		s.cluster.Run(time.Millisecond)
		s.want(1, code)
		for _, late := range s.copies(1) {
			s.handle(late)
		}
		s.want(1, code)
		if sent := len(s.copies(1)) > 0; sent == noRoute {
			t.Errorf("it ended with %s, and was sent: %t", code, sent)
		}
		s.finish()
	}
}

func TestOnlyWhatSurelyDidNotRunGoesOnASecondStream(t *testing.T) {
	s := newSite(t)
	s.call("x", 1)
	s.call("x", 2)
	first := s.sent(1)
	s.receive(router.Receipt{Stream: first.stream, Status: router.Closed, Through: first.seq})
	if s.sent(1) != first || s.sent(2).stream == first.stream {
		t.Errorf("the messages went to %v and %v", s.copies(1), s.copies(2))
	}
	s.handle(s.sent(2))
	s.want(1, fault.OutcomeUnknown)
	s.want(2, ok)
}

func TestADurableMessageIsNeitherAcceptedNorSentBeforeItIsSynced(t *testing.T) {
	s := newSite(t)
	s.SlowDisk = true
	s.post("x", 1)
	s.want(1)
	if places := s.copies(1); len(places) > 0 {
		t.Errorf("it was sent to %v", places)
	}
	s.SlowDisk = false
	s.cluster.Settle()
	s.want(1, ok)
	s.sent(1)
}

func TestADurableMessageKeepsItsPlaceThroughARestart(t *testing.T) {
	s := newSite(t)
	s.post("x", 1)
	s.call("x", 2)
	before := s.sent(1)
	s.Restart()
	s.cluster.Run(time.Second)
	if after := s.sent(1); after != before || len(s.copies(2)) > 0 {
		t.Errorf("it went from %v to %v, and the call to %v", before, after, s.copies(2))
	}
	s.handle(before)
	if dead := s.finish(); len(dead) > 0 {
		t.Errorf("it was handled, and yet there is the letter %+v", dead[0])
	}
}

func TestADurableMessageToAnAgentThatEndsBecomesOneDeadLetter(t *testing.T) {
	for code, end := range map[fault.Code]func(*site, router.Stream){
		fault.UnknownAgent: func(s *site, id router.Stream) {
			s.cluster.At(2).Stop("x")
			s.receive(router.Receipt{Stream: id, Status: router.Ended})
		},
		fault.OutcomeUnknown: func(s *site, _ router.Stream) {
			s.cluster.At(2).Stop("x")
			s.cluster.Settle()
			s.cluster.SetDown(2, true)
		},
		fault.AgentLost: func(s *site, _ router.Stream) { s.cluster.Leave(2) },
	} {
		s := newSite(t)
		s.post("x", 1)
		s.Restart()
		s.cluster.Run(time.Second)
		end(s, s.sent(1).stream)
		s.cluster.Run(5 * time.Second)
		dead := s.finish()
		if len(dead) != 1 {
			t.Fatalf("%s: there are %d dead letters", code, len(dead))
		}
		if letter := dead[0]; letter.Agent != "x" || letter.From != "a" || letter.Body[0] != 1 || !strings.Contains(letter.Reason, string(code)) {
			t.Errorf("%s: the letter is %+v", code, letter)
		}
	}
}

func TestAStalledStreamLetsCallsPass(t *testing.T) {
	s := newSite(t)
	s.post("x", 1)
	s.call("x", 2)
	s.post("x", 3)
	failing := s.sent(1)
	s.batches = nil
	s.receive(router.Receipt{Stream: failing.stream, Status: router.Stalled, Through: failing.seq, Pause: time.Second})
	s.call("x", 4)
	for _, call := range []byte{2, 4} {
		if s.sent(call).stream == failing.stream {
			t.Errorf("call %d is on the stream that has stalled", call)
		}
		s.handle(s.sent(call))
		s.want(call, ok)
	}

	s.cluster.Run(time.Second - time.Millisecond)
	if early := len(s.copies(1)) + len(s.copies(3)); early > 0 {
		t.Errorf("%d durable messages were sent during the pause", early)
	}
	s.cluster.Run(time.Millisecond)
	if again := s.sent(1); again != failing {
		t.Errorf("the failing message went from %v to %v", failing, again)
	}
	s.handle(failing)
	s.handle(s.sent(3))
	s.finish()
}

func TestAFullOutboxRefusesUntilAMessageEnds(t *testing.T) {
	s := newSite(t)
	s.Engine.Bounds.OutboxMessages = 1
	s.call("x", 1)
	if err := s.submit("x", 2, false); !errors.Is(err, fault.Overloaded) {
		t.Errorf("the second message got %v", err)
	}
	s.handle(s.sent(1))
	s.call("x", 3)
	s.cluster.Run(2 * patience)
	s.want(2)
}

func TestARouteServesUntilThereIsNews(t *testing.T) {
	s := newSite(t)
	s.hop = addmemory.Entry{Site: 2, Counter: addmemory.Counter{Birth: 1}}
	// The lookup for the first brings news.
	s.call("x", 1)
	s.call("x", 2)
	s.hop.Site = 3
	s.call("x", 3)
	s.Name("x").Entry.Moved()
	s.call("x", 4)
	var hops []addmemory.Site
	for _, sent := range s.cluster.Sent {
		if _, isBatch := sent.Frame.(*wire.Batch); isBatch {
			hops = append(hops, sent.To)
		}
	}
	if want := []addmemory.Site{2, 2, 2, 3}; !slices.Equal(hops, want) {
		t.Errorf("the batches went to %v, want %v", hops, want)
	}
}
