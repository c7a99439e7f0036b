package voter

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	ordinary "github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/journey/place"
	"github.com/fpnode/fpnode/internal/journey/vote"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wait"
)

func liar(step *agentrt.Step, msg agentrt.Message) error {
	err := courier(step, msg)
	step.Reply([]byte("666"))
	return err
}

func TestALiarInEachStageIsOutvotedAndTheHomeHearsOnce(t *testing.T) {
	w := newWorld(t, "abcdez", on("ad", running(liar)))
	trip := plan("trip", "abc add n 1", "bcd add n 1", "abcde put m x")
	trip.Home = "office"
	w.launch(trip)
	w.down("z")

	report := w.expect("a", "trip", "done 1@b,c!a 2@b,c!d x@b,c,e!a,d")
	if report.Source != "z" || report.Launched.IsZero() {
		t.Errorf("the source is %q, at %v", report.Source, report.Launched)
	}
	w.expectPlaces("a=1 b=2 c=2 d=1")
	w.awaitProof("trip")
	_, err := w.Call(t.Context(), "trip", append([]byte(keepProof), w.kept("trip", proofFolder)...))
	check(t, err)

	w.down("abcde")
	var final ordinary.Backup
	if len(w.mail) != 1 || w.mail[0].Agent != "office" || json.Unmarshal(w.mail[0].Body, &final) != nil ||
		final.State != "done" || string(final.Briefcase["results"]) != "1\n2\nx\n" {
		t.Errorf("the home got %d messages, the first being %+v", len(w.mail), final)
	}
}

func TestAStepCutShortByARestartTakesEffectOnce(t *testing.T) {
	g := newGate(t)
	w := newWorld(t, "abcz", on("bc", running(g.courier)))
	w.launch(plan("trip", "abc add n 1", "abc add n 1"))
	g.await(2)
	w.down("abcz")
	for _, name := range []string{"b", "c"} {
		running(courier)(w.peers[name])
	}
	w.up("b")
	for range 2 {
		if doubts := w.peers["b"].place.Doubts(); len(doubts) > 0 {
			t.Errorf("the site would be asked about %v", doubts)
		}
	}
	w.up("ac")
	w.expect("a", "trip", "done 1@a,b,c 2@a,b,c")
	w.expectPlaces("a=2 b=2 c=2")
}

func TestAnElectorThatWasDownCatchesUp(t *testing.T) {
	w := newWorld(t, "abcz")
	w.down("c")
	w.launch(plan("trip", "abc add n 1", "abc add n 1"))
	w.expect("z", "trip", "done 1@a,b 2@a,b")
	w.down("ab")
	w.up("abc")
	w.expect("z", "trip", "done 1@a,b,c 2@a,b,c")
	w.expectPlaces("a=2 b=2 c=2")
}

func TestDeadStepsAreSkippedOrFail(t *testing.T) {
	w := newWorld(t, "abcdefz")
	w.down("ef")
	trip := plan("trip", "def add n 1", "abc add n 1", "def add n 1", "abc add n 1")
	trip.Steps[0].Optional = true
	trip.Steps[0].Timeout, trip.Steps[2].Timeout = 100*time.Millisecond, 100*time.Millisecond
	w.launch(trip)
	w.expect("z", "trip", "failed skipped 1@a,b,c failed pending")
	w.expectPlaces("a=1 b=1 c=1")
}

func TestAHandlerThatGoesWrongOnlyDissents(t *testing.T) {
	for name, wrong := range map[string]func(*testing.T){
		"panics":   func(*testing.T) { panic("oh") },
		"exits":    func(*testing.T) { runtime.Goexit() },
		"overruns": func(t *testing.T) { <-t.Context().Done() },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "abcz", on("a", func(p *testPeer) {
				p.cfg.StepTimeout = 50 * time.Millisecond
				running(func(step *agentrt.Step, msg agentrt.Message) error {
					err := courier(step, msg)
					wrong(t)
					return err
				})(p)
			}))
			w.launch(plan("trip", "abc add n 1"))
			w.expect("z", "trip", "done 1@b,c!a")
			w.expectPlaces("b=1 c=1")
		})
	}
}

func TestABusyKeyIsWaitedFor(t *testing.T) {
	refused := make(chan struct{}, 64)
	w := newWorld(t, "abcz", running(func(step *agentrt.Step, msg agentrt.Message) error {
		err := courier(step, msg)
		if err != nil {
			refused <- struct{}{}
		}
		return err
	}))
	held := w.peers["a"].place
	_, err := held.Prepare(t.Context(), place.Voted("other", "step", "run"), agentrt.Store, []byte("add n 7"))
	check(t, err)
	w.launch(plan("trip", "abc add n 1"))
	<-refused
	check(t, held.SettleVoted(t.Context(), "step", false))
	w.expect("z", "trip", "done 1@a,b,c")
	w.expectPlaces("a=1 b=1 c=1")
}

// flaky fails its first commit.
type flaky struct{ commits, aborts atomic.Int32 }

func (*flaky) Prepare(context.Context, agentrt.Transaction, []byte) ([]byte, error) {
	return []byte("booked"), nil
}

func (f *flaky) Commit(context.Context, agentrt.Transaction) error {
	if f.commits.Add(1) == 1 {
		return errors.New("not now")
	}
	return nil
}

func (f *flaky) Abort(context.Context, agentrt.Transaction) error {
	f.aborts.Add(1)
	return nil
}

func TestAResourceIsAskedUntilItCommits(t *testing.T) {
	w := newWorld(t, "abcz", func(p *testPeer) { p.resources = map[string]agentrt.Resource{"hotel": &flaky{}} },
		running(func(step *agentrt.Step, msg agentrt.Message) error {
			reply, err := step.Use("hotel", msg.Body)
			step.Reply(reply)
			return err
		}))
	w.launch(plan("trip", "abc one room"))
	w.expect("z", "trip", "done booked@a,b,c")
	w.expectPlaces("")
	if hotel := w.peers["a"].resources["hotel"].(*flaky); hotel.commits.Load() != 2 || hotel.aborts.Load() != 0 {
		t.Errorf("%d commits and %d aborts", hotel.commits.Load(), hotel.aborts.Load())
	}
}

func TestALargeStateTravelsAndALargerOneFails(t *testing.T) {
	w := newWorld(t, "abcdefz", running(func(step *agentrt.Step, msg agentrt.Message) error {
		step.Put(string(msg.Body), bytes.Repeat(msg.Body, limit.VotedStateBytes/3))
		step.Reply(fmt.Append(nil, len(step.Get("x"))))
		return nil
	}))
	w.launch(plan("trip", "abc x", "def y", "abc z"))
	report := w.expect("z", "trip", "failed 1398101@a,b,c 1398101@d,e,f failed")
	if !strings.Contains(report.Reason, "at most 4 MiB") {
		t.Errorf("the reason is %q", report.Reason)
	}
}

func TestReadWaitsForAStepOrTheEnd(t *testing.T) {
	g := newGate(t)
	w := newWorld(t, "abcdefz", on("def", running(g.courier)))
	w.launch(plan("trip", "abc add n 1", "def add n 1"))
	read := func(after int, wait time.Duration, want string) {
		t.Helper()
		if report, err := w.at("z").Read(t.Context(), "trip", after, wait); err != nil || fmt.Sprint(report.State, " ", report.Steps[0].State) != want {
			t.Errorf("got %+v, %v; want %s", report, err, want)
		}
	}
	read(0, patience, "running done")
	read(math.MaxInt, 20*time.Millisecond, "running done")
	g.open()
	read(math.MaxInt, patience, "done done")
}

func TestReadStillWaitsOnceAnEarlierJuryHasLeft(t *testing.T) {
	g := newGate(t)
	w := newWorld(t, "abcdefghiz", on("ghi", running(g.courier)))
	w.launch(plan("trip", "abc add n 1", "def add n 1", "ghi add n 1"))
	g.await(3)
	w.down("ab")
	w.locked(func() { w.peers["a"].member.Left, w.peers["b"].member.Left = true, true })
	// A read that did not wait would be over long before this.
	time.AfterFunc(stragglerWait, g.open)
	if report, err := w.at("z").Read(t.Context(), "trip", math.MaxInt, patience); err != nil || report.State != itinerary.Done {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestAPeerThatHangsOrGarblesHoldsNobodyUp(t *testing.T) {
	for name, meddle := range map[string]func(context.Context, []byte) []byte{
		"hangs":   func(ctx context.Context, _ []byte) []byte { <-ctx.Done(); return nil },
		"garbles": func(_ context.Context, answer []byte) []byte { answer[len(answer)*2/3]++; return answer },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "abcz", on("a", func(p *testPeer) { p.meddle = meddle }))
			ctx, cancel := context.WithTimeout(t.Context(), requestWait/2)
			defer cancel()
			check(t, w.at("z").Launch(ctx, plan("trip", "abc add n 1", "abc add n 1")))
			if report, err := w.at("z").Read(ctx, "trip", math.MaxInt, patience); err != nil || report.Steps[1].Result != "2" {
				t.Errorf("got %+v, %v", report, err)
			}
		})
	}
}

func TestAKeeperIsNotBelieved(t *testing.T) {
	g := newGate(t)
	w := newWorld(t, "abcdefz", on("def", running(g.courier)))
	w.launch(plan("other", "abc put m lie"))
	w.awaitProof("other")
	w.launch(plan("trip", "def put m truth"))
	forge := func(folder string, contents []byte) { w.locked(func() { w.keepers["trip"].Set(folder, contents) }) }
	charter, foreign := w.kept("trip", charterFolder), w.kept("other", proofFolder)

	_, err := w.Call(t.Context(), "trip", append([]byte(keepProof), foreign...))
	wantFault(t, err, fault.HandlerFailed, "from another journey")
	forge(proofFolder, foreign)
	w.expect("z", "trip", "running pending")

	for mention, forged := range map[string][]byte{
		`the charter of "other"`: w.kept("other", charterFolder),
		"wrongly signed":         bytes.Replace(charter, []byte("truth"), []byte("false"), 1),
	} {
		forge(charterFolder, forged)
		_, err = w.at("z").Read(t.Context(), "trip", 0, 0)
		wantFault(t, err, fault.Conflict, mention)
	}

	// Freeing the name does not stop the journey.
	check(t, w.at("a").Stop(t.Context(), "trip"))
	g.open()
	eventually(t, func() error {
		if value, err := w.peers["d"].place.Get(t.Context(), "m"); string(value) != "truth" {
			return errors.Join(err, errors.New("the step has not committed"))
		}
		return nil
	})
}

func TestOnlyTheSourceStopsARunningJourney(t *testing.T) {
	g := newGate(t)
	w := newWorld(t, "abcdefz", on("def", running(g.courier)))
	w.launch(plan("trip", "abc add n 1", "def add n 1", "abc add n 1"))
	g.await(3)
	wantFault(t, w.at("a").Stop(t.Context(), "trip"), fault.Conflict, "but that of z")

	w.down("ab")
	wantFault(t, w.at("z").Stop(t.Context(), "trip"), fault.OutcomeUnknown, "most of a, b, c")
	w.up("ab")
	s, err := w.at("z").surveyOf(t.Context(), "trip")
	check(t, err)
	check(t, w.at("z").Stop(t.Context(), "trip"))
	_, err = w.at("z").Read(t.Context(), "trip", 0, 0)
	wantFault(t, err, fault.UnknownAgent, "trip")
	s.poll(t.Context(), patience, s.deciders, s.Ended)
	g.open()
	w.expectPlaces("a=1 b=1 c=1")

	w.launch(plan("trip", "abc add n 1"))
	w.expect("a", "trip", "done 2@a,b,c")
	check(t, w.at("a").Stop(t.Context(), "trip"))
}

func TestAJourneyWhoseJuryHasLeftFailsAndFreesItsName(t *testing.T) {
	g := newGate(t)
	w := newWorld(t, "abcz", running(g.courier))
	w.launch(plan("trip", "abc add n 1"))
	w.down("ab")
	if report := w.expect("z", "trip", "running pending"); report.Steps[0].Reason == "" {
		t.Error("the report does not say that the jury is out of reach")
	}
	w.locked(func() { w.peers["a"].member.Left, w.peers["b"].member.Left = true, true })
	w.expect("z", "trip", "failed failed")
	check(t, w.at("c").Stop(t.Context(), "trip"))
}

func TestLaunchRefusesWhatCannotRun(t *testing.T) {
	w := newWorld(t, "abcdefz", func(p *testPeer) { p.cfg.quota = usage{1, limit.VotedBytes} },
		on("a", func(p *testPeer) { p.cfg.Kinds["rare"] = courier }))
	refused := func(kind, steps string, code fault.Code, mention string) {
		t.Helper()
		trip := plan("refused", steps)
		trip.Kind = kind
		wantFault(t, w.at("z").Launch(t.Context(), trip), code, mention)
		_, err := w.at("z").Read(t.Context(), "refused", 0, 0)
		wantFault(t, err, fault.UnknownAgent, "refused")
	}
	refused("rare", "abc", fault.UnknownKind, `have no kind "rare"`)
	refused("wasm:00", "abc", fault.Invalid, "WebAssembly")
	refused("courier", "abq", fault.UnknownPeer, `"q"`)

	w.launch(plan("first", "abc add n 1"))
	w.expect("z", "first", "done 1@a,b,c")
	wantFault(t, w.at("z").Launch(t.Context(), plan("first", "def")), fault.NameTaken, "first")
	w.down("abcef")
	refused("courier", "def", fault.Unavailable, "needs 2 of d, e, f")
	w.up("abc")
	refused("courier", "abc", fault.Overloaded, "launch from another peer")
	check(t, w.at("d").Launch(t.Context(), plan("second", "abc")))
}

func TestKeysThatAnIDDoesNotContain(t *testing.T) {
	w := newWorld(t, "abcz", on("az", func(p *testPeer) {
		var err error
		p.cfg.Key, _, err = crypto.GenerateECDSAKeyPair(rand.Reader)
		check(t, err)
	}))
	w.down("c")
	w.launch(plan("trip", "abc add n 1"))
	w.expect("b", "trip", "done 1@a,b")
}

func TestAnExpiredJourneyLeavesOnlyItsProofAndNeverRunsAgain(t *testing.T) {
	w := newWorld(t, "abcz")
	w.launch(plan("trip", "abc add n 1"))
	w.expectPlaces("a=1 b=1 c=1")
	w.awaitProof("trip")
	want := w.kept("trip", proofFolder)
	restart := func(shift time.Duration) {
		w.down("abcz")
		for _, p := range w.peers {
			p.cfg.wall = func() time.Time { return time.Now().Add(shift) }
		}
		w.up("abcz")
	}

	restart(limit.VotedRetention + 2*time.Hour)
	eventually(t, func() (err error) {
		for _, name := range []string{"a", "b", "c"} {
			check(t, w.peers[name].store.Scan([]byte("V"), nil, func(key, _ []byte) bool {
				if string(key) != horizonKey {
					err = fmt.Errorf("%s still has %q", name, key)
				}
				return true
			}))
		}
		return err
	})
	if report, err := w.at("z").Read(t.Context(), "trip", 0, 0); err != nil || report.Steps[0].Result != "1" || !bytes.Equal(want, w.kept("trip", proofFolder)) {
		t.Errorf("got %+v, %v", report, err)
	}

	restart(0)
	charter, _, err := w.at("z").consult(t.Context(), "trip")
	check(t, err)
	s := w.at("z").newSurvey(charter)
	if err := s.insist(t.Context(), charter.Jury, s.Launched); !errors.Is(err, vote.ErrExpired) {
		t.Errorf("with the clocks set back, a replay of the charter got %v", err)
	}
	w.expectPlaces("a=1 b=1 c=1")
}

func TestAnIdleJourneyRestsOnDiskAndIsAccountedFor(t *testing.T) {
	w := newWorld(t, "abcz")
	w.launch(plan("trip", "abc add n 1", "abc add n 1"))
	w.expect("z", "trip", "done 1@a,b,c 2@a,b,c")
	a := w.at("a")
	eventually(t, func() error {
		if !a.all()[0].rest() {
			return errors.New("it is busy")
		}
		return nil
	})
	w.down("bc")
	w.locked(func() { w.keepers["trip"].Set(proofFolder, nil) })
	w.expect("z", "trip", "done 1@a,b,c 2@a,b,c")

	w.down("a")
	w.up("a")
	stored := usage{journeys: 1}
	check(t, w.peers["a"].store.Scan([]byte(recordPrefix), nil, func(_, value []byte) bool {
		stored.bytes += len(value)
		return true
	}))
	if before, after := a.usage[w.at("z").self], w.at("a").usage[w.at("z").self]; before != stored || after != stored {
		t.Errorf("it stores %+v, counted %+v, and counts %+v after a restart", stored, before, after)
	}
}

func TestDamagedRequestsStartNothing(t *testing.T) {
	w := newWorld(t, "abcz")
	charter, err := w.at("z").draw(t.Context(), plan("trip", "abc add n 1"))
	check(t, err)
	a, r := w.at("a"), vote.NewReader(charter)
	check(t, r.Take(a.self, vote.Unknown(charter.ID())))
	request := append([]byte{0, byte(evidence)}, r.Question(a.self)...)
	signed := bytes.Index(request, charter.Bytes())

	for i := range request {
		damaged := [][]byte{request[:i]}
		if i >= signed && i < signed+len(charter.Bytes()) {
			damaged = append(damaged, slices.Concat(request[:i], []byte{request[i] ^ 1}, request[i+1:]))
		}
		for _, d := range damaged {
			if _, err := a.Serve(w.at("b").self, d); err == nil {
				t.Fatalf("a request that is damaged at byte %d was served", i)
			}
		}
	}
	if len(a.all()) > 0 {
		t.Fatal("a journey was joined")
	}
	_, err = a.Serve(w.at("b").self, request)
	check(t, err)
	w.expectPlaces("a=1 b=1 c=1")
}

func TestReadWaitsForALargeStateOnASlowLink(t *testing.T) {
	w := newWorld(t, "abcz")
	w.launch(plan("trip", "abc put k "+strings.Repeat("x", 64<<10)))
	w.awaitProof("trip")
	charter, _, err := w.at("z").consult(t.Context(), "trip")
	check(t, err)
	// This reader came before the keeper had the proof.
	s := w.at("z").newSurvey(charter)
	w.locked(func() {
		for _, p := range w.peers {
			p.meddle = func(ctx context.Context, answer []byte) []byte {
				wait.Sleep(ctx, 2*stragglerWait)
				return answer
			}
		}
	})
	if report, err := s.read(t.Context()); err != nil || report.State != itinerary.Done {
		t.Errorf("the journey is %q: %v", report.State, err)
	}
}
