package vote

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

var launch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// Peers are named by one letter each, so "abc" is an electorate.
const everyone = "abcdefghiz"

var keys, ids = func() (map[string]crypto.PrivKey, map[string]peer.ID) {
	keys, ids := map[string]crypto.PrivKey{}, map[string]peer.ID{}
	for _, name := range names(everyone) {
		keys[name], _, _ = crypto.GenerateEd25519Key(bytes.NewReader(bytes.Repeat([]byte(name), 32)))
		ids[name] = must(peer.IDFromPrivateKey(keys[name]))
	}
	return keys, ids
}()

func names(letters string) []string { return strings.Split(letters, "") }

func members(name string, id peer.ID) bool { return ids[name] == id }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// draft has a step for each electorate, optional if that ends in ?. Its source is z.
func draft(timeout time.Duration, electorates ...string) Draft {
	d := Draft{Plan: itinerary.Plan{Name: "trip", Kind: "tally"}, Launched: launch, Source: "z", Keys: map[string]crypto.PubKey{}}
	for i, electors := range electorates {
		electors, optional := strings.CutSuffix(electors, "?")
		id := "s" + strconv.Itoa(i)
		d.Plan.Steps = append(d.Plan.Steps, itinerary.Step{ID: id, At: names(electors), Optional: optional, Timeout: timeout, Message: id + ";"})
	}
	for name, key := range keys {
		d.Keys[name] = key.GetPublic()
	}
	d.Jury = d.Plan.Steps[0].At
	return d
}

// tally's reply depends on every earlier step that was done.
func tally(step *agentrt.Step, msg agentrt.Message) error {
	step.Put("trail", append(step.Get("trail"), msg.Body...))
	step.Reply(step.Get("trail"))
	return nil
}

type conduct int

const (
	honest conduct = iota
	wrong
	falseFailure
	// twoFaced tells half the peers another result, and as a juror votes every way.
	twoFaced
	silent
)

type site struct {
	name    string
	conduct conduct
	down    bool
	// life voids what was scheduled before a crash, and alarm all wakes but the last.
	life, alarm int
	disk        map[string][]byte
	journey     *Journey
	// held and applied are its place: the steps whose changes wait, and those committed.
	held    map[[24]byte]string
	applied []string
	runs    map[string]int
	signed  map[string]bool
	crashed bool
}

type event struct {
	at time.Time
	do func()
}

// world drives one journey as the package's documentation says to.
type world struct {
	t       testing.TB
	random  *rand.Rand
	now     time.Time
	events  []event
	charter *Charter
	sites   map[string]*site
	kind    agentrt.Kind
	// loss is also the share of messages that are repeated.
	loss     float64
	delay    time.Duration
	requests int
}

func newWorld(t testing.TB, seed uint64, d Draft) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), now: launch, charter: must(d.Sign(keys["z"])),
		sites: map[string]*site{}, kind: tally, delay: time.Millisecond}
	for name := range keys {
		w.sites[name] = &site{name: name, disk: map[string][]byte{}, held: map[[24]byte]string{},
			runs: map[string]int{}, signed: map[string]bool{}}
	}
	return w
}

func (w *world) after(d time.Duration, do func()) {
	at := w.now.Add(d)
	i, _ := slices.BinarySearchFunc(w.events, at.Add(1), func(e event, at time.Time) int { return e.at.Compare(at) })
	w.events = slices.Insert(w.events, i, event{at, do})
}

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.random.Int64N(int64(d))) }

func (w *world) pass(d time.Duration) {
	end := w.now.Add(d)
	for len(w.events) > 0 && !w.events[0].at.After(end) {
		e := w.events[0]
		w.events, w.now = w.events[1:], e.at
		e.do()
	}
	w.now = end
}

func (w *world) transmit(do func()) {
	if w.random.Float64() >= w.loss {
		w.after(w.upTo(w.delay), do)
	}
	if w.random.Float64() < w.loss {
		w.after(w.upTo(10*w.delay), do)
	}
}

// during schedules what a crash of the site cancels.
func (w *world) during(s *site, d time.Duration, do func()) {
	life := s.life
	w.after(d, func() {
		if s.life == life {
			do()
		}
	})
}

func (w *world) check(err error) {
	if err != nil {
		w.t.Helper()
		w.t.Fatalf("at %v: %v", w.now.Sub(launch), err)
	}
}

func (w *world) crash(letters string) {
	for _, name := range names(letters) {
		s := w.sites[name]
		s.down, s.crashed, s.journey = true, true, nil
		s.life++
	}
}

func (w *world) restart(letters string) {
	for _, name := range names(letters) {
		s := w.sites[name]
		if s.down = false; s.journey == nil && len(s.disk) > 0 {
			s.journey = must(Restore(w.now, maps.Clone(s.disk), keys[name]))
			w.ready(s)
		}
	}
}

var errDown = errors.New("down")

func (w *world) serve(s *site, from string, request []byte) ([]byte, error) {
	if s.down || s.conduct == silent {
		return nil, errDown
	}
	m, err := Decode(request)
	if err != nil {
		return nil, err
	}
	if s.journey == nil {
		if len(m.Charter()) == 0 {
			return Unknown(m.Journey()), nil
		}
		c, err := Open(m.Charter(), members)
		if err != nil {
			return nil, err
		}
		if s.journey, err = Join(w.now, c, keys[s.name]); err != nil {
			return nil, err
		}
	}
	answer, err := s.journey.Serve(ids[from], m)
	if err == nil {
		answer = s.says(from, answer)
	}
	w.ready(s)
	return answer, err
}

func (w *world) ready(s *site) {
	j := s.journey
	e := must(j.Ready(w.now))
	for _, write := range e.Writes {
		if s.disk[write.Key] = write.Value; write.Value == nil {
			delete(s.disk, write.Key)
		}
	}
	if s.alarm++; e.Expired {
		s.disk, s.journey = map[string][]byte{}, nil
		s.life++
		return
	}
	for _, send := range e.Sends {
		w.request(s, w.sites[w.charter.Name(send.To)], send.Request)
	}
	if e.Run != nil {
		w.during(s, w.upTo(w.delay), func() { w.run(s, e.Run) })
	}
	if e.Settle != nil {
		w.during(s, w.upTo(w.delay), func() {
			if message, held := s.held[e.Settle.StepID]; held && e.Settle.Commit {
				s.applied = append(s.applied, message)
			}
			delete(s.held, e.Settle.StepID)
			w.during(s, w.upTo(w.delay), func() { j.Settled(e.Settle); w.ready(s) })
		})
	}
	alarm := s.alarm
	w.during(s, e.Wake.Sub(w.now), func() {
		if s.alarm == alarm {
			w.ready(s)
		}
	})
}

func (w *world) request(from, to *site, request []byte) {
	w.requests++
	request = from.says(to.name, request)
	life := from.life
	w.transmit(func() {
		answer, err := w.serve(to, from.name, request)
		if errors.Is(err, errDown) || errors.Is(err, ErrExpired) {
			return
		}
		w.check(err)
		w.transmit(func() {
			if from.life == life {
				w.check(from.journey.Answered(ids[to.name], answer))
				w.ready(from)
			}
		})
	})
}

func (w *world) run(s *site, run *Run) {
	message := string(run.Message.Body)
	if s.signed[message] {
		w.t.Errorf("%s runs %s after it has signed", s.name, message)
	}
	s.runs[message]++
	s.held[run.Env.StepID] = message
	outcome, refusal := agentrt.Run(w.kind, run.Env, run.Message)
	var failure error
	switch {
	case refusal != nil:
		failure = refusal
	case s.conduct == wrong:
		outcome.Reply = []byte("lie")
	case s.conduct == falseFailure:
		failure = errors.New("sold out")
	}
	w.during(s, w.upTo(w.delay), func() {
		w.check(s.journey.Ran(run, outcome, failure))
		s.signed[message] = true
		w.ready(s)
	})
}

func sign(v vote, by string, prior Digest) vote {
	v.signature = must(keys[by].Sign(v.signed(prior)))
	return v
}

// says is where a two-faced site lies.
func (s *site) says(to string, encoded []byte) []byte {
	if s.conduct != twoFaced || to[0]%2 == 1 {
		return encoded
	}
	m := must(Decode(encoded))
	m.votes, m.state = nil, nil
	for _, at := range s.journey.stages {
		v := vote{journey: m.journey, stage: at.index, signer: s.name}
		// A receiver refuses votes for a stage that it has not reached.
		if at.index != 0 && !slices.ContainsFunc(m.links, func(l link) bool { return l.stage == at.index-1 }) {
			continue
		}
		if at.elects(s.name) {
			v.digest = Digest{2, to[0]}
			m.votes = append(m.votes, sign(v, s.name, at.prior))
		}
		if at.judges(s.name) && at.link == nil {
			v.kind, v.digest = pass, lapsed
			m.votes = append(m.votes, sign(v, s.name, at.prior))
			v.kind, v.round = yes, 1
			m.votes = append(m.votes, sign(v, s.name, at.prior))
		}
	}
	return m.encode()
}

// ask has a reader question every peer twice, as a launch or a large state needs.
func (w *world) ask(r *Reader) *Reader {
	for range 2 {
		for _, id := range w.charter.Peers() {
			if answer, err := w.serve(w.sites[w.charter.Name(id)], "z", r.Question(id)); err == nil {
				w.check(r.Take(id, answer))
			}
		}
	}
	return r
}

func (w *world) read() Reading {
	reading, err := w.ask(NewReader(w.charter)).Reading()
	w.check(err)
	return reading
}

func describe(r itinerary.Report) string {
	text := strings.TrimSpace(string(r.State) + " " + r.Reason)
	for _, s := range r.Steps {
		text += fmt.Sprintf("\n%s %s", s.ID, s.State)
		for _, f := range [][2]string{{"at", s.At}, {"dissent", strings.Join(s.Dissent, ",")}, {"result", s.Result}, {"reason", s.Reason}} {
			if f[1] != "" {
				text += fmt.Sprintf(" %s=%s", f[0], f[1])
			}
		}
	}
	return text
}
