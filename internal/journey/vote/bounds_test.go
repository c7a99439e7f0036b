package vote

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

func finished(t testing.TB, kind agentrt.Kind, electorates ...string) *world {
	w := newWorld(t, 0, draft(time.Minute, electorates...))
	w.kind = kind
	w.read()
	w.pass(time.Minute)
	return w
}

func TestEvidenceIsLinearInTheStages(t *testing.T) {
	size := func(stages int) int {
		reply := func(s *agentrt.Step, _ agentrt.Message) error { s.Reply([]byte("ok")); return nil }
		w := finished(t, reply, slices.Repeat([]string{"abc", "cde"}, stages/2)...)
		r := w.ask(NewReader(w.charter))
		if r.length() != stages {
			t.Fatalf("%d of %d stages have a verdict", r.length(), stages)
		}
		t.Logf("%d stages: %d bytes of evidence, %d requests", stages, len(r.Proof()), w.requests)
		return len(r.Proof())
	}
	if short, long := size(4), size(32); long > 8*short {
		t.Errorf("4 stages take %d bytes, and 32 take %d", short, long)
	}
}

func TestAFinishedJourneyFallsSilentAndExpires(t *testing.T) {
	large := func(s *agentrt.Step, msg agentrt.Message) error {
		s.Put("large", bytes.Repeat(msg.Body, smallState))
		return nil
	}
	w := finished(t, large, "abc", "cde", "abc")
	proof, requests := w.ask(NewReader(w.charter)).Proof(), w.requests
	w.crash("abcde")
	w.restart("abcde")
	if w.pass(time.Hour); w.requests != requests {
		t.Errorf("%d requests after the end", w.requests-requests)
	}
	if states := len(w.sites["c"].journey.states) - 1; states != 1 {
		t.Errorf("c keeps %d states, not only the last", states)
	}

	w.pass(limit.VotedRetention)
	w.read()
	w.pass(time.Minute)
	for name, s := range w.sites {
		if len(s.disk) > 0 || s.runs["s0;"] > 1 {
			t.Errorf("%s has %d records and has run the first step %d times", name, len(s.disk), s.runs["s0;"])
		}
	}
	r := NewReader(w.charter)
	w.check(r.Take("", proof))
	if got := must(r.Reading()).Briefcase.Get("large"); !bytes.HasPrefix(got, []byte("s2;")) {
		t.Errorf("the proof's briefcase has %.9q", got)
	}
}

func TestExpiryUndoesWhatWasNeverDecided(t *testing.T) {
	w := newWorld(t, 0, draft(time.Minute, "abc"))
	w.crash("bc")
	w.read()
	w.pass(time.Second)
	w.crash("a")
	w.pass(2 * limit.VotedRetention)
	w.restart("a")
	w.pass(time.Second)
	if a := w.sites["a"]; len(a.runs) != 1 || len(a.held)+len(a.applied)+len(a.disk) > 0 {
		t.Errorf("a has run %v, holds %v, has applied %v and keeps %d records", a.runs, a.held, a.applied, len(a.disk))
	}
}

func TestALiarCannotFillTheStore(t *testing.T) {
	w := newWorld(t, 0, draft(time.Minute, "abc"))
	w.read()
	for i := range 100 {
		v := vote{journey: w.charter.id, signer: "b", digest: Digest{2, byte(i)}}
		ballot := v
		ballot.kind = yes
		m := Message{journey: v.journey, votes: []vote{sign(v, "b", v.journey), sign(ballot, "b", v.journey)}, state: []byte{version, byte(i)}}
		must(w.serve(w.sites["a"], "b", m.encode()))
	}
	if j := w.sites["a"].journey; len(j.open().votes) != 3 || len(j.states) != 1 {
		t.Errorf("a keeps %d votes and %d states", len(j.open().votes), len(j.states))
	}
}

func TestTheLargestMessageFits(t *testing.T) {
	v := vote{stage: limit.VotedSteps - 1, signer: strings.Repeat("n", peerNameBytes),
		reason: strings.Repeat("r", limit.VotedReasonBytes), signature: make([]byte, signatureBytes)}
	m := Message{
		summary: summary{marks: make([]mark, journeyVotes), wants: make([]Digest, 2)},
		charter: make([]byte, limit.CharterBytes), stop: v.signature, state: make([]byte, limit.VotedStateBytes),
		links: slices.Repeat([]link{{votes: slices.Repeat([]vote{v}, 2*majority(limit.Electors))}}, limit.VotedSteps),
		votes: slices.Repeat([]vote{v}, journeyVotes),
	}
	if _, err := Decode(m.encode()); err != nil || len(m.encode()) > MaxMessageBytes {
		t.Errorf("%d bytes: %v", len(m.encode()), err)
	}
}

func TestUnsoundChartersAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Draft){
		"wrongly signed":          func(d *Draft) { d.Source = "a" },
		"is not that member's":    func(d *Draft) { d.Keys["b"] = keys["i"].GetPublic(); delete(d.Keys, "i") },
		`peer "b" twice`:          func(d *Draft) { d.Keys["b"] = d.Keys["a"] },
		"cannot be a jury":        func(d *Draft) { d.Jury = names("aab") },
		"peers or a time limit":   func(d *Draft) { d.Plan.Steps[1].At = names("defg") },
		"has a repeated ID":       func(d *Draft) { d.Plan.Steps[1].ID = "s0" },
		"only 1 of its steps":     func(d *Draft) { d.Plan.Steps[1].After = []string{"s1"} },
		"it has 0 steps":          func(d *Draft) { d.Plan.Steps = nil },
		"this peer's clock says":  func(d *Draft) { d.Launched = launch.Add(2 * limit.VotedClockSkew) },
		"the journey has expired": func(d *Draft) { d.Launched = launch.Add(-2 * limit.VotedRetention) },
		"has no part in it":       func(d *Draft) { d.Plan.Steps[1].At = names("efg") },
		"shorten its messages":    func(d *Draft) { d.Plan.Steps[1].Message = strings.Repeat("<", 1<<19) },
	} {
		d := draft(time.Minute, "abc", "def")
		spoil(&d)
		c, err := d.Sign(keys["z"])
		if err == nil {
			c, err = Open(c.Bytes(), members)
		}
		if err == nil {
			_, err = Join(launch, c, keys["d"])
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAReaderReportsTwoVerdicts(t *testing.T) {
	w := finished(t, tally, "abc")
	r := w.ask(NewReader(w.charter))
	second := link{verdict: lapsed}
	for _, name := range names("ab") {
		second.votes = append(second.votes, sign(vote{journey: w.charter.id, kind: yes, round: 1, signer: name}, name, w.charter.id))
	}
	if err := r.Take(ids["a"], Message{journey: w.charter.id, links: []link{second}}.encode()); !errors.Is(err, ErrForked) {
		t.Errorf("the answer: %v", err)
	}
	if _, err := r.Reading(); !errors.Is(err, fault.Conflict) {
		t.Errorf("the reading: %v", err)
	}
}

func FuzzMessage(f *testing.F) {
	w := finished(f, tally, "abc", "cde")
	f.Add(w.ask(NewReader(w.charter)).Proof())
	f.Add(Message{journey: w.charter.id, charter: w.charter.encoded, summary: w.sites["c"].journey.summarize()}.encode())
	f.Add([]byte{version + 1})
	f.Fuzz(func(t *testing.T, encoded []byte) {
		m, err := Decode(encoded)
		if err != nil {
			return
		}
		if !bytes.Equal(m.encode(), encoded) {
			t.Fatal("a message has two encodings")
		}
		if c, err := Open(m.Charter(), members); err == nil && c.id != w.charter.id {
			t.Fatal("a forged charter was opened")
		}
		j := must(Join(launch, w.charter, keys["c"]))
		_, _ = j.Serve(ids["a"], m)
		records := map[string][]byte{}
		for _, write := range must(j.Ready(launch)).Writes {
			records[write.Key] = write.Value
		}
		must(Restore(launch, records, keys["c"]))
		r := NewReader(w.charter)
		_ = r.Take(ids["a"], encoded)
		if reading, err := r.Reading(); err == nil && !slices.Contains([]string{"", "s0;", "s0;s1;"}, string(reading.Briefcase.Get("trail"))) {
			t.Fatal("a forged state was read")
		}
	})
}
