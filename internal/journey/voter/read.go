package voter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/journey/vote"
	"github.com/fpnode/fpnode/internal/wait"
)

// Read returns a journey's progress, as far as majorities have signed it. For up to
// most, it waits until the journey has ended or more than after steps are settled.
func (v *Voter) Read(ctx context.Context, name string, after int, most time.Duration) (itinerary.Report, error) {
	ctx, unbind := v.bind(ctx)
	defer unbind()
	if deadline, set := ctx.Deadline(); set {
		left := time.Until(deadline)
		most = min(most, left-min(left/2, lastRead))
	}
	patience, cancel := context.WithTimeout(ctx, most)
	defer cancel()
	s, err := v.surveyOf(ctx, name)
	if err != nil {
		return itinerary.Report{}, err
	}
	news := func() bool { return s.Ended() || s.Verdicts() > after }
	for patience.Err() == nil && !news() {
		// The jury that has left may be that of a stage long decided, so ask first.
		s.askAll(patience)
		if s.doomed() {
			break
		}
		s.poll(patience, surveyEvery, s.deciders, news)
		// A journey that has been stopped has no more name to be read by.
		if !news() && patience.Err() == nil {
			if _, _, err := v.consult(ctx, name); errors.Is(err, fault.UnknownAgent) {
				return itinerary.Report{}, err
			}
		}
	}
	return s.read(ctx)
}

// survey gathers one journey's evidence from its peers.
type survey struct {
	*vote.Reader
	voter   *Voter
	charter *vote.Charter
	// answered has the peers that answered the last askAll.
	answered map[peer.ID]bool
}

func (v *Voter) newSurvey(charter *vote.Charter) *survey {
	return &survey{Reader: vote.NewReader(charter.Remembering(v.verified)), voter: v, charter: charter}
}

func (v *Voter) surveyOf(ctx context.Context, name string) (*survey, error) {
	charter, proof, err := v.consult(ctx, name)
	if err != nil {
		return nil, err
	}
	s := v.newSurvey(charter)
	if len(proof) > 0 {
		if err := s.Take("", proof); err != nil {
			log.Warn("the keeper of a voted agent showed a false proof, so only its peers are believed", "agent", name, "err", err.Error())
		}
	}
	return s, nil
}

func (s *survey) jury() []peer.ID {
	jury, _ := s.Deciders()
	return jury
}

func (s *survey) deciders() []peer.ID {
	jury, electors := s.Deciders()
	return slices.Compact(slices.Sorted(slices.Values(append(jury, electors...))))
}

func (s *survey) names(ids []peer.ID) (names []string) {
	for _, id := range ids {
		names = append(names, s.charter.Name(id))
	}
	return names
}

// current reports whether those who answered would know of a later verdict.
func (s *survey) current(answered map[peer.ID]bool) bool {
	return s.Ended() || majorityOf(s.jury(), answered)
}

// askAll asks every peer for all that it has.
func (s *survey) askAll(ctx context.Context) {
	s.answered, _ = s.voter.ask(ctx, s.charter.Peers(), round{evidence, s.Question, s.Take, s.current})
}

// fetch asks every peer for the newest state. A known end must not cut that short, as
// it asks all, since a state can take long to come.
func (s *survey) fetch(ctx context.Context) {
	verdicts := s.Verdicts()
	enough := func(answered map[peer.ID]bool) bool {
		_, err := s.Reading()
		return s.current(answered) && (s.Verdicts() > verdicts || !errors.Is(err, fault.Unavailable))
	}
	s.answered, _ = s.voter.ask(ctx, s.charter.Peers(), round{evidence, s.Question, s.Take, enough})
}

// poll asks some peers for news until there is enough, or for some time.
func (s *survey) poll(ctx context.Context, most time.Duration, peers func() []peer.ID, enough func() bool) {
	ctx, cancel := context.WithTimeout(ctx, most)
	defer cancel()
	for pause := firstPoll; !enough() && wait.Sleep(ctx, pause); {
		verdicts, update := s.Verdicts(), s.Update()
		// A peer that fails is asked again.
		_, _ = s.voter.ask(ctx, peers(), round{evidence, func(peer.ID) []byte { return update }, s.Take, s.current})
		pause = min(2*pause, lastPoll)
		if s.Verdicts() > verdicts {
			pause = firstPoll
		}
	}
}

// insistRounds lets a peer say that it lacks the charter, take it, and fail twice.
const insistRounds = 4

// insist questions some peers until the Reader has what it wants of them.
func (s *survey) insist(ctx context.Context, peers func() []peer.ID, done func() bool) (failure error) {
	for i := range insistRounds {
		if i > 1 && !wait.Sleep(ctx, lastPoll) {
			break
		}
		_, failure = s.voter.ask(ctx, peers(), round{evidence, s.Question, s.Take, func(answered map[peer.ID]bool) bool { return done() || i == 0 && s.current(answered) }})
		if done() {
			return nil
		}
	}
	return cmp.Or(failure, errors.New("too few have confirmed it"))
}

// read gives a report that is up to date.
func (s *survey) read(ctx context.Context) (itinerary.Report, error) {
	s.askAll(ctx)
	s.poll(ctx, dissentWait, s.awaited, func() bool { return len(s.awaited()) == 0 })
	reading, err := s.Reading()
	// A large state comes only when asked for, and the journey may move on meanwhile.
	for asked := -1; errors.Is(err, fault.Unavailable) && asked < s.Verdicts(); reading, err = s.Reading() {
		asked = s.Verdicts()
		s.fetch(ctx)
	}
	switch {
	case !s.Ended() && ctx.Err() != nil:
		return itinerary.Report{}, s.voter.cutShort(ctx, s.charter.Plan().Name)
	case err != nil:
		return itinerary.Report{}, err
	}
	s.explain(&reading.Report)
	return reading.Report, nil
}

// cutShort is the error of a call whose context ended before it had changed anything.
func (v *Voter) cutShort(ctx context.Context, name string) error {
	if v.ctx.Err() != nil {
		return errClosed
	}
	return fault.New(fault.Unavailable, "the peers of voted agent %q had yet to answer: %v", name, ctx.Err())
}

// awaited lists the live electors that may yet dissent from a step that is done.
func (s *survey) awaited() []peer.ID {
	return slices.DeleteFunc(s.Awaited(), func(id peer.ID) bool { return !s.answered[id] })
}

// doomed reports whether a journey that has not ended never will: it has expired, or
// most of its jury have left the cluster.
func (s *survey) doomed() bool {
	left := map[peer.ID]bool{}
	for _, m := range s.voter.cfg.Cluster.Members() {
		left[m.ID] = m.Left
	}
	return !s.Ended() && (s.expired() || majorityOf(s.jury(), left))
}

func (s *survey) expired() bool { return !s.voter.cfg.wall().Before(s.charter.Expires()) }

// explain says why a journey is not getting on.
func (s *survey) explain(report *itinerary.Report) {
	if s.Ended() {
		return
	}
	open := &report.Steps[s.charter.Plan().Order()[s.Verdicts()]]
	jury := strings.Join(s.names(s.jury()), ", ")
	switch {
	case s.expired():
		open.Reason = fmt.Sprintf("its peers have deleted the journey, which expired on %s before its keeper heard of an end; its places show how far it got",
			s.charter.Expires().Format(time.DateOnly))
	case s.doomed():
		open.Reason = fmt.Sprintf("most of its jury, %s, have left the cluster; its places show how far it got", jury)
	case !s.current(s.answered):
		open.Reason = fmt.Sprintf("most of its jury, %s, are out of reach; it waits for them, or is further on than this shows", jury)
		return
	default:
		return
	}
	open.State, report.State = itinerary.Failed, itinerary.Failed
	report.Reason = fmt.Sprintf("step %q has no verdict: %s", open.ID, open.Reason)
}
