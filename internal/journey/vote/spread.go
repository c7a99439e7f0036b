package vote

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// Resends slow down as the journey stays as it is, between these pauses. The
	// longest is for a peer that no open stage waits for.
	shortestPause = 100 * time.Millisecond
	urgentPause   = time.Second
	longestPause  = 5 * time.Minute
	// prompts is how many requests follow a peer's answers at once, for one change here.
	// That covers a probe, the evidence and a state, and stops a liar from looping us.
	prompts = 4
	// smallState is the most that goes along with a link unasked.
	smallState = 32 << 10
)

// spread is what this peer knows of the others. After a crash it asks again.
type spread struct {
	changed time.Time
	peers   map[string]*neighbour
}

type neighbour struct {
	// theirs is nil until the peer has been heard.
	theirs *summary
	// unanswered is set from a request until the peer next answers one.
	unanswered bool
	prompted   int
	asked      time.Time
}

func (sp *spread) peer(name string) *neighbour {
	if sp.peers[name] == nil {
		sp.peers[name] = &neighbour{}
	}
	return sp.peers[name]
}

func (sp *spread) change(now time.Time) {
	sp.changed = now
	for _, n := range sp.peers {
		n.prompted = 0
	}
}

// Reachable ends the pause before the next resend to a peer that has come back.
func (j *Journey) Reachable(id peer.ID) {
	if n := j.spread.peers[j.charter.names[id]]; n != nil {
		n.unanswered, n.prompted = false, 0
	}
}

func (j *Journey) summarize() summary {
	own := summary{chartered: true, stopped: len(j.stop) > 0, links: j.length(), wants: j.wants()}
	for _, s := range j.stages {
		if s.involves(j.self) {
			own.marks = append(own.marks, s.marks...)
		}
	}
	return own
}

// lacking returns what a peer should have and has not.
func (j *Journey) lacking(name string, theirs summary, reading bool) Message {
	m := j.beyond(theirs, func(s *stage, k kind) bool { return reading || s.judges(name) || k == forward && s.elects(name) })
	if current := j.states[j.current]; len(m.links) > 0 && len(current) <= smallState {
		m.state = current
	}
	for _, d := range theirs.wants {
		if held := j.states[d]; held != nil {
			m.state = held
		}
	}
	return m
}

// recipients returns the peers that this one looks after, with the links that each must
// get: all in its own stages, and in the stage after each of those.
func (j *Journey) recipients() map[string]int {
	links := map[string]int{}
	for i, s := range j.stages {
		if s.involves(j.self) {
			for _, near := range j.stages[i:min(i+2, len(j.stages))] {
				for _, name := range slices.Concat(near.step.At, near.jury) {
					links[name] = min(i+1, j.length())
				}
			}
		}
	}
	delete(links, j.self)
	return links
}

// urgency is how soon a peer is to be sent a request.
type urgency uint8

const (
	notNeeded urgency = iota
	// relay: it lacks only what others should be sending it, so this peer waits a while.
	relay
	prompt
)

func (j *Journey) send(now time.Time, e *Effects) {
	own, recipients, open := j.summarize(), j.recipients(), j.open()
	for _, name := range slices.Sorted(maps.Keys(recipients)) {
		n := j.spread.peer(name)
		request, need := j.request(name, n, recipients[name])
		if len(own.wants) > 0 {
			need = max(need, relay)
		}
		if need == notNeeded {
			continue
		}
		longest := longestPause
		if open != nil && open.involves(j.self) && open.involves(name) {
			longest = urgentPause
		}
		if !now.Before(j.spread.due(n, need, longest)) {
			// One that may be down gets only a probe, since the evidence can be large.
			if n.unanswered {
				request = Message{}
			}
			request.journey, request.summary = j.charter.id, own
			e.Sends = append(e.Sends, Send{j.charter.ids[name], request.encode()})
			n.unanswered, n.prompted, n.asked = true, n.prompted+1, now
		}
		e.wakeBy(j.spread.due(n, need, longest))
	}
}

func (sp *spread) due(n *neighbour, need urgency, longest time.Duration) time.Time {
	switch {
	case n.unanswered || n.prompted >= prompts:
		return n.asked.Add(min(max(n.asked.Sub(sp.changed)/4, shortestPause), longest))
	case need == relay:
		return sp.changed.Add(shortestPause)
	}
	return time.Time{}
}

// request returns what a peer lacks, and whether that is this one's to send.
func (j *Journey) request(name string, n *neighbour, links int) (Message, urgency) {
	if n.theirs == nil {
		return Message{}, prompt
	}
	theirs := *n.theirs
	request, need := j.lacking(name, theirs, false), notNeeded
	if !theirs.chartered {
		request.charter = j.charter.encoded
	}
	if !theirs.chartered || len(request.stop) > 0 || theirs.links < links && j.stages[links-1].judges(j.self) ||
		slices.ContainsFunc(theirs.wants, func(d Digest) bool { return j.states[d] != nil }) {
		return request, prompt
	}
	if theirs.links < links {
		need = relay
	}
	for _, v := range request.votes {
		if v.signer == j.self {
			return request, prompt
		}
		if j.stages[v.stage].involves(j.self) {
			need = relay
		}
	}
	return request, need
}
