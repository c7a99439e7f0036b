package engine_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

var start = engine.Clock{Steady: time.Unix(100, 0), Wall: time.Unix(1e9, 0)}

// driver takes an engine's turns one step at a time.
type driver struct {
	*engine.Engine
	t     *testing.T
	store enginetest.Store
}

func newDriver(t *testing.T) driver {
	store := enginetest.Store{}
	cfg := engine.Config{Self: directory.Self{Site: 1, N: 1}, Timing: engine.LAN(), Bounds: limit.Standard(), Store: store}
	return driver{engine.New(cfg, start), t, store}
}

func (d driver) pass(wait time.Duration) {
	d.SetClock(engine.Clock{Steady: d.After(wait), Wall: d.Wall().Add(wait)})
	d.Advance()
}

func (d driver) send(g *engine.Gate, name string) { d.Send(g, 2, &wire.Lookup{Name: name}) }

// wantOut checks the frames that a turn lets out.
func (d driver) wantOut(names ...string) {
	d.t.Helper()
	d.Advance()
	var got []string
	for _, out := range d.TakeOutputs().Frames {
		got = append(got, out.Frame.(*wire.Lookup).Name)
	}
	if !slices.Equal(got, names) {
		d.t.Errorf("the frames %v left, want %v", got, names)
	}
}

// wantCommit checks the keys of the commit that begins. With none, no commit may begin.
func (d driver) wantCommit(keys ...string) {
	d.t.Helper()
	writes, _, begun := d.Commit(false)
	var got []string
	for _, w := range writes {
		got = append(got, string(w.Key))
	}
	if begun != (len(keys) > 0) || !slices.Equal(got, keys) {
		d.t.Errorf("a commit began: %t, with %v; want %v", begun, got, keys)
	}
}

// record owns a unit, and writes its name.
type record string

func (record) Advance() {}

func (r record) Flush(writes []engine.Write) []engine.Write {
	return append(writes, engine.Write{Key: []byte(r)})
}

func (d driver) unit(name string) *engine.Unit { return d.NewUnit(name, record(name)) }

type task struct {
	engine.Slot
	advance func()
}

func (t *task) Advance() { t.advance() }

func TestAGateHoldsItsOutputsUntilTheSync(t *testing.T) {
	d := newDriver(t)
	x, y := d.unit("x"), d.unit("y")
	d.send(x.Gate(), "queued before the change")
	x.Save()
	d.send(x.Gate(), "queued after it")
	d.send(y.Gate(), "of another name")
	d.send(nil, "without a gate")
	d.Answer(x.Gate(), engine.Result{Call: 1})
	d.Announce(x.Gate(), &wire.Lookup{})
	d.wantOut("of another name", "without a gate")
	d.wantCommit("x")
	d.wantOut()

	d.Synced()
	d.Advance()
	if out := d.TakeOutputs(); len(out.Frames) != 2 || len(out.Results) != 1 || len(out.Announcements) != 1 {
		t.Errorf("the sync let out %+v", out)
	}
}

func TestChangesDuringACommitShareTheNext(t *testing.T) {
	d := newDriver(t)
	x, y := d.unit("x"), d.unit("y")
	x.Save()
	d.send(x.Gate(), "first")
	d.wantOut()
	d.wantCommit("x")
	x.Save()
	y.Save()
	x.Save()
	d.send(x.Gate(), "second")
	d.wantOut()
	d.wantCommit()

	d.Synced()
	d.wantOut("first")
	d.wantCommit("x", "y")
	d.Synced()
	d.wantOut("second")
	d.wantCommit()
}

func TestANoteHoldsNothingAndWaitsForCompany(t *testing.T) {
	d := newDriver(t)
	x := d.unit("x")
	x.Note()
	d.send(x.Gate(), "at once")
	d.send(x.Written(), "once written")
	d.wantOut("at once")
	d.wantCommit()
	if wait := d.NextWake().Sub(d.Now()); wait != d.Timing.Lazy || !d.Unsynced() {
		t.Errorf("the next turn is in %v, and Unsynced is %t", wait, d.Unsynced())
	}
	d.pass(d.Timing.Lazy)
	d.wantCommit("x")
	d.Synced()
	d.wantOut("once written")
}

func TestAStageHoldsOutputsUntilTheGroupHasTheirVersion(t *testing.T) {
	d := newDriver(t)
	group := d.NewGroupGate(4)
	d.send(group.Gate(), "4")
	d.wantOut("4")
	for _, version := range []string{"5", "6", "7"} {
		group.Shut()
		d.send(group.Gate(), version)
		d.wantOut()
		group.Appended()
	}
	group.Reach(6)
	d.wantOut("5", "6")

	group.Abandon()
	d.send(group.Gate(), "of a deposed host")
	d.wantOut()
	group.Reach(7)
	d.wantOut()
}

func TestAFullCommitStopsTheTasksUntilItBegins(t *testing.T) {
	d := newDriver(t)
	d.Touch(&task{advance: func() {
		d.Write(engine.Write{Key: []byte("large")})
		d.Charge(d.Bounds.CommitBytes + 1)
	}})
	d.Touch(&task{advance: func() {
		d.Write(engine.Write{Key: []byte("one too many")})
		d.send(nil, "of the next task")
	}})
	d.wantOut()
	if wake := d.NextWake(); !wake.IsZero() {
		t.Errorf("it asks for a turn at %v, in which it could do nothing", wake)
	}
	d.wantCommit("large")
	d.wantOut("of the next task")
}

func TestATaskWakesOnceAtItsEarliestTimeUnlessRetired(t *testing.T) {
	d := newDriver(t)
	woken, retired := &task{advance: func() { d.send(nil, "woken") }}, &task{advance: func() { d.send(nil, "retired") }}
	for _, wait := range []time.Duration{3, 2, 4} {
		d.WakeAt(woken, d.After(wait))
	}
	d.WakeAt(retired, d.After(1))
	d.Touch(retired)
	d.Retire(retired)
	d.pass(1)
	d.wantOut()
	d.pass(1)
	d.wantOut("woken")
	d.pass(time.Hour)
	d.wantOut()
	d.Resume(retired)
	d.wantOut("retired")
}

func TestABackOffDoublesUpToItsLimit(t *testing.T) {
	d := newDriver(t)
	var backoff engine.Backoff
	repeater := &task{}
	repeater.advance = func() {
		if d.Due(repeater, &backoff) {
			d.send(nil, "attempt")
		}
	}
	d.Touch(repeater)
	for _, milliseconds := range []time.Duration{200, 400, 800, 1600, 2000, 2000} {
		d.wantOut("attempt")
		d.Touch(repeater)
		d.wantOut()
		wait, least := d.NextWake().Sub(d.Now()), milliseconds*1e6
		if wait < least || wait > least+least/4 {
			t.Errorf("the wait is %v, want %v and up to a quarter more", wait, least)
		}
		d.pass(wait)
	}
}

func TestTasksThatNeverRestAreCountedAndCutShort(t *testing.T) {
	d, spinner := newDriver(t), &task{}
	spinner.advance = func() { d.Touch(spinner) }
	d.Touch(spinner)
	d.Advance()
	if d.Counters.Spins != 1 {
		t.Errorf("%d spins were counted", d.Counters.Spins)
	}
}

func TestAStepOfTheWallClockIsReportedOnceAndMovesNoWait(t *testing.T) {
	for jump, want := range map[time.Duration]time.Duration{engine.ClockDrift: 0, time.Hour: time.Hour, -time.Hour: -time.Hour} {
		d := newDriver(t)
		due := d.After(time.Minute)
		d.WakeAt(&task{advance: func() { d.send(nil, "due") }}, due)
		for i, want := range []time.Duration{want, 0} {
			passed := time.Duration(i+1) * time.Second
			if step := d.SetClock(engine.Clock{Steady: start.Steady.Add(passed), Wall: start.Wall.Add(passed + jump)}); step != want {
				t.Errorf("reading %d after a jump of %v gives the step %v", i, jump, step)
			}
		}
		if moved := d.WallAt(due).Sub(start.Wall) - time.Minute; moved != want {
			t.Errorf("a jump of %v has moved the wait's time of day by %v", jump, moved)
		}
		d.wantOut()
		d.pass(due.Sub(d.Now()))
		d.wantOut("due")
	}
}

func TestADamagedValueStopsTheEngine(t *testing.T) {
	d := newDriver(t)
	if engine.Read(d.Engine, "k", wire.RecordFormat) != nil || d.Err() != nil {
		t.Fatalf("an absent key gives a value, or the error %v", d.Err())
	}
	d.store["k"] = []byte{0xff}
	d.send(nil, "queued")
	engine.Read(d.Engine, "k", wire.RecordFormat)
	if d.Err() == nil {
		t.Error("the engine has not failed")
	}
	d.wantOut()
}
