package vote

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// Reader gathers a journey's evidence at any peer, and believes only what it proves.
// Its questions also hand the charter to any first juror that lacks it, which is how a
// journey is launched. It is for one goroutine at a time.
type Reader struct {
	chain
	// state is the newest that it has had, and may be behind the chain.
	state       []byte
	stateDigest Digest
	heard       map[peer.ID]summary
	fork        error
}

// Reading is a journey's progress, as far as majorities have signed it.
type Reading struct {
	Report itinerary.Report
	// Briefcase is as the last step that was done left it.
	Briefcase *agentrt.Briefcase
}

// NewReader starts with no evidence.
func NewReader(c *Charter) *Reader {
	return &Reader{chain: newChain(c), state: emptyState, stateDigest: emptyDigest, heard: map[peer.ID]summary{}}
}

// Stop adds an order to stop to all later questions. Only the source's key can give it.
func (r *Reader) Stop(key crypto.PrivKey) (err error) {
	if !key.GetPublic().Equals(r.charter.keys[r.charter.source]) {
		return fault.New(fault.Conflict, "no peer's word can stop voted agent %q while it runs, but that of %s, which launched it; stop it there, or wait for its time limits",
			r.charter.plan.Name, r.charter.source)
	}
	r.stop, err = key.Sign(r.charter.stopOrder())
	return err
}

// Question is the request for one of the charter's peers. It asks for the whole chain,
// so that a second verdict would show.
func (r *Reader) Question(to peer.ID) []byte {
	m := Message{journey: r.charter.id, reading: true, stop: r.stop}
	if r.stateDigest != r.current {
		m.summary.wants = []Digest{r.current}
	}
	if theirs, heard := r.heard[to]; heard && !theirs.chartered && slices.Contains(r.charter.jury, r.charter.names[to]) {
		m.charter = r.charter.encoded
	}
	return m.encode()
}

// Update is a request for only what the Reader lacks, without a large state.
func (r *Reader) Update() []byte {
	m := Message{journey: r.charter.id, reading: true, summary: summary{links: r.length()}}
	for _, s := range r.stages {
		m.summary.marks = append(m.summary.marks, s.marks...)
	}
	return m.encode()
}

// Verdicts counts the stages that have one.
func (r *Reader) Verdicts() int { return r.length() }

// Deciders lists the jury and the electors of the open stage, if there is one.
func (r *Reader) Deciders() (jury, electors []peer.ID) {
	if s := r.open(); s != nil {
		return r.charter.peers(s.jury), r.charter.peers(s.step.At)
	}
	return nil, nil
}

// Awaited lists the electors that have yet to sign for a step that is done, and so
// may yet dissent.
func (r *Reader) Awaited() (awaited []peer.ID) {
	for _, s := range r.stages {
		if s.done() {
			awaited = append(awaited, r.charter.peers(s.silent())...)
		}
	}
	slices.Sort(awaited)
	return slices.Compact(awaited)
}

// Take verifies an answer or a Proof. An error counts against that answer alone.
func (r *Reader) Take(from peer.ID, answer []byte) error {
	m, err := Decode(answer)
	if err == nil {
		err = r.absorb(m)
	}
	if errors.Is(err, ErrForked) {
		r.fork = err
	}
	if err != nil {
		return err
	}
	r.heard[from] = summary{chartered: m.summary.chartered, stopped: m.summary.stopped}
	if r.stateDigest != r.current && digestOf(m.state) == r.current {
		r.state, r.stateDigest = m.state, r.current
	}
	return nil
}

// Launched reports that the journey no longer needs its source: a majority of the
// first jury says that it has stored the charter, or a stage has a verdict.
func (r *Reader) Launched() bool {
	return r.length() > 0 || r.juryHas(func(s summary) bool { return s.chartered })
}

// Ended reports that there will be no more verdicts.
func (r *Reader) Ended() bool { return r.open() == nil }

// Stopped reports that the journey has ended, or that a majority of its present jury
// says that it has stored the order to stop.
func (r *Reader) Stopped() bool {
	return r.Ended() || r.juryHas(func(s summary) bool { return s.stopped })
}

func (r *Reader) juryHas(has func(summary) bool) bool {
	jury := r.charter.peers(r.open().jury)
	needed := majority(len(jury))
	return len(slices.DeleteFunc(jury, func(id peer.ID) bool { return !has(r.heard[id]) })) >= needed
}

// Proof is all the evidence so far. Another Reader can Take it, even after the journey
// has expired.
func (r *Reader) Proof() []byte {
	m := r.beyond(summary{}, func(*stage, kind) bool { return true })
	m.state = r.state
	return m.encode()
}

// Reading fails with fault.Unavailable until the newest state has come, which may take
// another question, and with fault.Conflict if a stage has two verdicts.
func (r *Reader) Reading() (Reading, error) {
	plan := r.charter.plan
	if r.fork != nil {
		return Reading{}, fault.New(fault.Conflict, "voted agent %q has no one result: %v, so a juror has lied; check its places", plan.Name, r.fork)
	}
	newest, err := decode(r.state, stateFields)
	if err != nil || r.stateDigest != r.current {
		return Reading{}, fault.New(fault.Unavailable, "no peer that has the newest state of voted agent %q has answered; restart those of its last step", plan.Name)
	}
	reading := Reading{Briefcase: newest.briefcase(), Report: itinerary.Report{State: itinerary.Running}}
	report := &reading.Report
	report.Source, report.Launched = r.charter.source, r.charter.launched
	for _, step := range plan.Steps {
		report.Steps = append(report.Steps, itinerary.StepReport{ID: step.ID, State: itinerary.Pending})
	}
	if r.Ended() {
		report.State = itinerary.Done
	}
	for _, s := range r.stages[:r.length()] {
		step := r.report(s, newest)
		report.Steps[r.charter.order[s.index]] = step
		if step.State == itinerary.Failed {
			report.State, report.Reason = itinerary.Failed, fmt.Sprintf("step %q failed: %s", step.ID, step.Reason)
		}
	}
	return reading, nil
}

func (r *Reader) report(s *stage, newest state) itinerary.StepReport {
	step := itinerary.StepReport{ID: s.step.ID, State: itinerary.Failed}
	if s.step.Optional {
		step.State = itinerary.Skipped
	}
	if s.link.verdict == lapsed {
		step.Reason = r.whyLapsed(s)
		return step
	}
	var agreed []string
	for _, name := range s.step.At {
		signed := func(agrees bool) bool {
			return slices.ContainsFunc(s.votes, func(v vote) bool { return v.signer == name && (v.digest == s.link.verdict) == agrees })
		}
		if signed(false) {
			step.Dissent = append(step.Dissent, name)
		} else if signed(true) {
			agreed = append(agreed, name)
		}
	}
	step.At = strings.Join(agreed, ",")
	if s.done() {
		step.State, step.Result = itinerary.Done, newest.reply(s.index)
	} else {
		step.Reason = whyFailed(s)
	}
	return step
}

func (r *Reader) whyLapsed(s *stage) string {
	electors, silent := strings.Join(s.step.At, ", "), s.silent()
	switch {
	case s.split():
		return fmt.Sprintf("no majority of %s agreed; their places or their code differ, or the handler is not deterministic", electors)
	case len(r.stop) > 0:
		return fmt.Sprintf("no majority of %s had agreed when %s stopped the agent", electors, r.charter.source)
	case len(silent) > 0:
		return fmt.Sprintf("no majority of %s agreed within %v; nothing came from %s", electors, timeLimit(s.step), strings.Join(silent, ", "))
	}
	return fmt.Sprintf("no majority of %s agreed within %v", electors, timeLimit(s.step))
}

// whyFailed gives a majority's words if there are such, and otherwise says whose each are.
func whyFailed(s *stage) string {
	var each []string
	support := map[string]int{}
	for _, name := range s.step.At {
		for _, v := range s.votes {
			if v.signer == name && v.digest == failed {
				support[v.reason]++
				if support[v.reason] == majority(len(s.step.At)) {
					return v.reason
				}
				each = append(each, fmt.Sprintf("%s says %q", name, v.reason))
			}
		}
	}
	return strings.Join(each, "; ")
}
