package vote

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/fpnode/fpnode/internal/limit"
)

// Write sets one of a journey's records, or deletes it if Value is nil. Its Key is
// unique only within the journey.
type Write struct {
	Key   string
	Value []byte
}

const (
	charterKey = "c"
	headKey    = "h"
	stopKey    = "x"
	// stagePrefix, then a stage's index in one byte: its stageRecord.
	stagePrefix = "s"
	// statePrefix, then a digest: that state.
	statePrefix = "b"
)

type head struct {
	// opened is when this peer learnt that the stage was open. Its time limit runs from then.
	stage  int
	opened time.Time
	// idle is set while no other peer is known to lack anything.
	idle bool
	// stopped is set once the order has been written.
	stopped bool
}

func headFields(c *codec, v *head) {
	number(c, &v.stage, limit.VotedSteps-1)
	instant(c, &v.opened)
	flag(c, &v.idle)
	flag(c, &v.stopped)
}

type stageRecord struct {
	phase phase
	votes []vote
	links []link
}

func stageFields(c *codec, v *stageRecord) {
	number(c, &v.phase, settled)
	list(c, &v.votes, stageForwards+stageBallots, voteFields)
	list(c, &v.links, 1, linkFields)
}

func stageKey(index int) string { return stagePrefix + string([]byte{byte(index)}) }

// changes returns the writes that bring the store up to date.
func (j *Journey) changes() []Write {
	writes := j.writes
	for _, s := range j.stages {
		if s.unsaved {
			record := stageRecord{phase: s.phase, votes: s.votes}
			if s.link != nil {
				record.links = []link{*s.link}
			}
			writes, s.unsaved = append(writes, Write{stageKey(s.index), encode(&record, stageFields)}), false
		}
	}
	if len(j.stop) > 0 && !j.head.stopped {
		writes, j.head.stopped = append(writes, Write{stopKey, j.stop}), true
	}
	if j.head != j.saved {
		writes = append(writes, Write{headKey, encode(&j.head, headFields)})
	}
	j.writes, j.saved = nil, j.head
	return writes
}

// Restore resumes a journey from all its records, which it keeps.
func Restore(now time.Time, records map[string][]byte, key crypto.PrivKey) (*Journey, error) {
	c, err := Open(records[charterKey], anyone)
	if err != nil {
		return nil, err
	}
	j, err := newJourney(now, c, key)
	if err != nil {
		return nil, err
	}
	if j.head, err = decode(records[headKey], headFields); err != nil {
		return nil, fmt.Errorf("its head: %w", err)
	}
	j.saved, j.stop, j.roundTimer.restored = j.head, records[stopKey], true
	for s := j.open(); s != nil && records[stageKey(s.index)] != nil; s = j.open() {
		record, err := decode(records[stageKey(s.index)], stageFields)
		if err != nil || len(record.links) > 0 && record.links[0].stage != s.index {
			return nil, fmt.Errorf("its stage %d: %w", s.index, ErrMalformed)
		}
		for _, v := range record.votes {
			s.add(v)
		}
		if len(record.links) > 0 {
			j.extend(&record.links[0])
		}
		s.phase, s.unsaved = record.phase, false
		if s.link == nil {
			break
		}
	}
	for key, value := range records {
		if strings.HasPrefix(key, statePrefix) {
			j.states[digestOf(value)] = value
		}
	}
	return j, nil
}

func (j *Journey) hold(d Digest, encoded []byte) {
	if j.states[d] == nil {
		j.states[d], j.writes = encoded, append(j.writes, Write{statePrefix + string(d[:]), encoded})
	}
}

// needs lists the states that this peer must have: to run its next stage, and to
// judge the open one.
func (j *Journey) needs() []Digest {
	var needs []Digest
	if s := j.next(); s != nil && j.shouldRun(s) {
		needs = append(needs, s.input)
	}
	if s := j.open(); s != nil && s.judges(j.self) {
		if result, ok := j.backs(s); ok && result != failed {
			needs = append(needs, result)
		}
	}
	return needs
}

func (j *Journey) wants() []Digest {
	return slices.DeleteFunc(j.needs(), func(d Digest) bool { return j.states[d] != nil })
}

// release deletes the states that nobody will ask for.
func (j *Journey) release() {
	keep := append(j.needs(), emptyDigest, j.current)
	if s := j.open(); s != nil {
		own, _ := j.result(s)
		keep = append(keep, own)
	}
	spare := limit.VotedHeldBytes
	for _, s := range slices.Backward(j.stages) {
		if held := j.states[s.input]; held != nil && s.done() && len(s.silent()) > 0 && !slices.Contains(keep, s.input) {
			spare -= len(held)
			if spare >= 0 {
				keep = append(keep, s.input)
			}
		}
	}
	for _, d := range slices.SortedFunc(maps.Keys(j.states), func(a, b Digest) int { return bytes.Compare(a[:], b[:]) }) {
		if !slices.Contains(keep, d) {
			delete(j.states, d)
			j.writes = append(j.writes, Write{Key: statePrefix + string(d[:])})
		}
	}
}
