package vote

import (
	"slices"
	"time"
)

// A jury chooses between a stage's result and its lapse. Even rounds can decide only
// the result and odd rounds only the lapse. In each round a juror signs a yes or a
// pass, never both, and it says yes only if a majority has passed in every earlier
// round of the other parity. A round that has a majority of yeses has none of passes,
// so the other verdict can never follow it.

const (
	// firstGrace is how long a juror waits in round 1 for what would let it say yes.
	firstGrace = 250 * time.Millisecond
	// restartGrace lets a juror that was down hear the electors before it gives up on them.
	restartGrace = 2 * time.Second
)

// roundTimer is what a juror may forget in a crash.
type roundTimer struct {
	woke     time.Time
	restored bool
	// since is when a majority was known to have spoken in the round before this one.
	stage, round int
	since        time.Time
}

func (j *Journey) judge(now time.Time, e *Effects) error {
	for s := j.open(); s != nil; s = j.open() {
		if j.head.stage != s.index {
			j.head.stage, j.head.opened = s.index, now
		}
		round := 0
		for s.spoke(j.self, round) {
			round++
		}
		if !s.judges(j.self) || round == rounds {
			break
		}
		ballot := vote{kind: pass, round: round}
		if verdict, ok := j.favours(s, round); ok {
			ballot.kind, ballot.digest = yes, verdict
		} else if at, ok := j.patience(now, s, round); !ok {
			break
		} else if now.Before(at) {
			e.wakeBy(at)
			break
		}
		if err := j.cast(s, ballot); err != nil {
			return err
		}
		j.conclude()
	}
	return nil
}

func (s *stage) spoke(juror string, round int) bool {
	return slices.ContainsFunc(s.votes, func(v vote) bool { return v.kind != forward && v.round == round && v.signer == juror })
}

func (s *stage) passed(round int) bool {
	return s.quorum(s.votes, vote{kind: pass, round: round}) != nil
}

// favours returns the verdict to which this juror may say yes in a round.
func (j *Journey) favours(s *stage, round int) (Digest, bool) {
	for earlier := round - 1; earlier >= 0; earlier -= 2 {
		if !s.passed(earlier) {
			return Digest{}, false
		}
	}
	if round%2 == 1 {
		return lapsed, true
	}
	// A juror holds the state first, so that it outlives the electors.
	result, ok := j.backs(s)
	return result, ok && (result == failed || j.states[result] != nil)
}

// backs keeps a juror to one result, should unequal places and a liar have made two.
func (j *Journey) backs(s *stage) (Digest, bool) {
	for _, v := range s.votes {
		if v.kind == yes && v.signer == j.self && v.digest != lapsed {
			return v.digest, true
		}
	}
	return s.agreed()
}

// patience returns when this juror passes in a round, unless it must hear more first.
func (j *Journey) patience(now time.Time, s *stage, round int) (time.Time, bool) {
	switch {
	case s.passed(round), round == 0 && (len(j.stop) > 0 || s.split()):
		return now, true
	case round == 0:
		// The last part of the time limit is left for the jury to agree in.
		allowed := timeLimit(s.step)
		at := j.head.opened.Add(allowed - min(allowed/10, time.Second))
		if earliest := j.roundTimer.woke.Add(restartGrace); j.roundTimer.restored && at.Before(earliest) {
			at = earliest
		}
		return at, true
	}
	// A juror that is cut off must not run through the rounds alone.
	silent := slices.DeleteFunc(slices.Clone(s.jury), func(juror string) bool { return s.spoke(juror, round-1) })
	if len(silent) >= majority(len(s.jury)) {
		return now, false
	}
	if j.roundTimer.stage != s.index || j.roundTimer.round != round {
		j.roundTimer.stage, j.roundTimer.round, j.roundTimer.since = s.index, round, now
	}
	return j.roundTimer.since.Add(firstGrace << (round - 1)), true
}

// split reports that no result could have a majority, even with all who have yet to sign.
func (s *stage) split() bool {
	support, most := map[Digest]int{}, 0
	for _, v := range s.votes {
		if v.kind == forward {
			support[v.digest]++
			most = max(most, support[v.digest])
		}
	}
	return most+len(s.silent()) < majority(len(s.step.At))
}
