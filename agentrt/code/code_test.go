package code_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/engine/enginetest"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
)

const module = code.ModulePrefix + "abc"

// fetcher never has a module. It lists the sites from which it was to fetch one.
type fetcher struct{ from []addmemory.Site }

func (f *fetcher) Find(_ string, from addmemory.Site) code.Code {
	f.from = append(f.from, from)
	return code.Code{}
}

type task struct {
	engine.Slot
	advances int
}

func (t *task) Advance() { t.advances++ }

func newLibrary(t *testing.T, modules code.Modules) (*code.Library, *enginetest.Cluster) {
	c := enginetest.NewCluster(t, 2, 1)
	idle := func(*agentrt.Step, agentrt.Message) error { return nil }
	sources := code.Sources{Kinds: agentrt.Kinds{"pay": idle, "echo": idle}, Recovery: agentrt.Kinds{"pay": idle}, Modules: modules}
	return code.NewLibrary(c.Peers[0].Engine, c.Peers[0].Roster, sources), c
}

func TestGoKindIsFoundWithItsRecoveryAction(t *testing.T) {
	library, _ := newLibrary(t, nil)
	for kind, recovers := range map[string]bool{"pay": true, "echo": false} {
		if found := library.Find(kind, 0); found.Kind == nil || !found.Held || (found.Recovery != nil) != recovers {
			t.Errorf("%s: found %+v", kind, found)
		}
	}
}

func TestKindThatCannotComeIsUnknown(t *testing.T) {
	for kind, modules := range map[string]code.Modules{"other": &fetcher{}, module: nil} {
		library, _ := newLibrary(t, modules)
		found := library.Find(kind, 2)
		if found.Pending() || !errors.Is(found.Err, fault.UnknownKind) || !strings.HasSuffix(found.Err.Detail, "it has echo, pay") {
			t.Errorf("%s: found %+v, want an error that lists the kinds", kind, found)
		}
	}
}

func TestModuleIsFetchedFromAnySiteButThisOne(t *testing.T) {
	modules := &fetcher{}
	library, _ := newLibrary(t, modules)
	if !library.Find(module, 2).Pending() || !library.Find(module, 1).Pending() {
		t.Error("the module is not on its way")
	}
	if !slices.Equal(modules.from, []addmemory.Site{2, 0}) {
		t.Errorf("fetched from %v, want site 2 and then no site", modules.from)
	}
}

func TestFetchReleasesWhatWaitsOnce(t *testing.T) {
	library, c := newLibrary(t, &fetcher{})
	waiter, offer := &task{}, &wire.Offer{Kind: module}
	library.Await(waiter)
	library.Postpone(2, offer)
	received := 0
	for range 2 {
		library.Fetched(func(from addmemory.Site, frame wire.Frame) {
			if from == 2 && frame == offer {
				received++
			}
		})
		c.Settle()
		if waiter.advances != 1 || received != 1 {
			t.Fatalf("the task advanced %d times, and the frame came %d times", waiter.advances, received)
		}
	}
}

func TestPostponedFramesAreBounded(t *testing.T) {
	large := &wire.Image{Parts: []wire.Part{{Value: make([]byte, 1<<20)}}}
	for frame, want := range map[wire.Frame]int{&wire.Offer{}: limit.HeldFrames, large: limit.HeldBytes / wire.FrameSize(large)} {
		library, _ := newLibrary(t, &fetcher{})
		for range want + 1 {
			library.Postpone(2, frame)
		}
		kept := 0
		library.Fetched(func(addmemory.Site, wire.Frame) { kept++ })
		if kept != want {
			t.Errorf("kept %d of a %T, want %d", kept, frame, want)
		}
	}
}
