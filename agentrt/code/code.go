// Package code finds the code of a kind at one site, and keeps what waits for it.
//
// A Go kind is at a site or is not. A module travels, so it may be on its way. The
// [Library] owns the tasks and frames that wait meanwhile. Its input is the word that a
// fetch has got further. Nothing waits for ever: a task is touched, and a frame is received
// again, at each such word.
package code

import (
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/wire"
)

// ModulePrefix begins the name of a kind whose code travels. Its hash follows.
const ModulePrefix = "wasm:"

// Modules is the code that travels.
type Modules interface {
	// Find returns at once. If the code is not ready it starts to fetch it, first from
	// the given site unless that is zero, and the site is told of each change.
	Find(kind string, from addmemory.Site) Code
}

// Code is what a site has of a kind.
type Code struct {
	Kind, Recovery agentrt.Kind
	// Held is set once the code is synced here, which is all that a replica needs.
	Held bool
	// Err says why this site cannot run it.
	Err *fault.Error
}

// Pending reports whether the code is on its way.
func (c Code) Pending() bool { return c.Kind == nil && c.Err == nil }

// Sources is where a site's code comes from.
type Sources struct {
	// Recovery has the recovery action of each kind that has one.
	Kinds, Recovery agentrt.Kinds
	// Modules is nil if no code travels.
	Modules Modules
}

// Library is one site's code.
type Library struct {
	engine  *engine.Engine
	roster  *members.Roster
	sources Sources
	waiting waiting
}

type waiting struct {
	tasks  []engine.Task
	listed map[engine.Task]bool
	frames []postponed
	bytes  int
}

type postponed struct {
	from  addmemory.Site
	frame wire.Frame
}

// NewLibrary is for a site that has just started.
func NewLibrary(e *engine.Engine, roster *members.Roster, sources Sources) *Library {
	return &Library{engine: e, roster: roster, sources: sources}
}

// Find is Modules.Find for any kind.
func (l *Library) Find(kind string, from addmemory.Site) Code {
	if handler := l.sources.Kinds[kind]; handler != nil {
		return Code{Kind: handler, Recovery: l.sources.Recovery[kind], Held: true}
	}
	if l.sources.Modules == nil || !strings.HasPrefix(kind, ModulePrefix) {
		return Code{Held: true, Err: fault.New(fault.UnknownKind, "peer %s has no kind %.64q; it has %s",
			l.roster.Self().Name, kind, strings.Join(slices.Sorted(maps.Keys(l.sources.Kinds)), ", "))}
	}
	if from == l.engine.Self.Site {
		from = 0
	}
	return l.sources.Modules.Find(kind, from)
}

// Await has a task touched when any code has come.
func (l *Library) Await(t engine.Task) {
	w := &l.waiting
	if w.listed[t] {
		return
	}
	if w.listed == nil {
		w.listed = map[engine.Task]bool{}
	}
	w.tasks, w.listed[t] = append(w.tasks, t), true
}

// Postpone has a frame received again when any code has come. If there is no room,
// its sender repeats it.
func (l *Library) Postpone(from addmemory.Site, frame wire.Frame) {
	if w, size := &l.waiting, wire.FrameSize(frame); len(w.frames) < limit.HeldFrames && w.bytes+size <= limit.HeldBytes {
		w.frames = append(w.frames, postponed{from, frame})
		w.bytes += size
	}
}

// Fetched takes the word that Modules.Find has a new answer, and gives back the frames.
func (l *Library) Fetched(receive func(addmemory.Site, wire.Frame)) {
	w := l.waiting
	l.waiting = waiting{}
	for _, t := range w.tasks {
		l.engine.Touch(t)
	}
	for _, p := range w.frames {
		receive(p.from, p.frame)
	}
}
