package site

import (
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// ModulePrefix begins the name of a kind whose code travels. Its hash follows.
const ModulePrefix = "wasm:"

// Modules is the code that travels.
type Modules interface {
	// Find returns at once. If the code is not ready it starts to fetch it, first
	// from the given site unless that is zero, and Fetched is stepped on each change.
	Find(kind string, from addmemory.Site) Code
}

// Code is what a site has of a kind. With neither Kind nor Err, it is on its way.
type Code struct {
	Kind, Recovery agentrt.Kind
	// Held is set once the code is synced here, which is all that a replica needs.
	Held bool
	// Err says why this site cannot run it.
	Err *fault.Error
}

func (c Code) pending() bool { return c.Kind == nil && c.Err == nil }

// Fetched reports that Modules.Find has a new answer for a kind.
type Fetched struct{ Kind string }

// fetching is all that waits for code.
type fetching struct {
	agents []*agent
	frames []Received
	bytes  int
}

func (s *Site) code(kind string, from addmemory.Site) Code {
	if handler := s.cfg.Kinds[kind]; handler != nil {
		return Code{Kind: handler, Recovery: s.cfg.Recovery[kind], Held: true}
	}
	if s.cfg.Modules == nil || !strings.HasPrefix(kind, ModulePrefix) {
		return Code{Held: true, Err: fault.New(fault.UnknownKind, "peer %s has no kind %.64q; it has %s",
			s.roster.Name(s.engine.Self.Site), kind, strings.Join(slices.Sorted(maps.Keys(s.cfg.Kinds)), ", "))}
	}
	if from == s.engine.Self.Site {
		from = 0
	}
	return s.cfg.Modules.Find(kind, from)
}

// awaitCode has the agent advanced when any code has come.
func (a *agent) awaitCode() {
	if f := &a.n.s.fetching; !a.fetching {
		a.fetching, f.agents = true, append(f.agents, a)
	}
}

// postpone has a frame received again when any code has come. If there is no room,
// its sender repeats it.
func (s *Site) postpone(from addmemory.Site, frame wire.Frame) {
	if f, size := &s.fetching, wire.FrameSize(frame); len(f.frames) < heldFrames && f.bytes+size <= limit.HeldBytes {
		f.frames, f.bytes = append(f.frames, Received{from, frame}), f.bytes+size
	}
}

func (Fetched) apply(s *Site) {
	f := s.fetching
	s.fetching = fetching{}
	for _, a := range f.agents {
		a.fetching = false
		s.engine.Touch(a)
	}
	for _, in := range f.frames {
		in.apply(s)
	}
}

// kindIn is the kind that some changes give an agent, or "".
func kindIn(changes []protect.Change) string {
	for _, c := range changes {
		if c.Key != headerKey {
			continue
		}
		if header, err := wire.HeaderFormat.Decode(c.Value); err == nil {
			return header.Kind
		}
	}
	return ""
}

// lacksCode keeps a site from counting as a replica of an agent whose code it could
// neither run nor hand on.
func (s *Site) lacksCode(from addmemory.Site, f *wire.Replicate) bool {
	kind := kindIn(f.Copy.Changes)
	if !strings.HasPrefix(kind, ModulePrefix) {
		return false
	}
	code := s.code(kind, from)
	switch stay := &f.Copy.Stay; {
	case code.Held:
	case code.pending():
		s.postpone(from, f)
	case stay.Guarded:
		// Steps wait for a guard that is silent but alive.
		s.engine.Send(nil, from, &wire.Standing{Name: f.Name, Status: protect.Status{Absent: stay.Counter}, Retiring: s.roster.Phase() == members.Leaving, NoCode: true})
	}
	return !code.Held
}

// upgrade gives the agent other code, between two steps, and reports whether the
// order is done with. The old code runs on while the new is fetched.
func (a *agent) upgrade(order *router.Message) bool {
	kind, result := string(order.Body), router.Result{Seq: order.Seq}
	code := a.n.s.code(kind, a.inbox.Waiting(router.Orders)[0].Origin)
	if code.pending() {
		a.awaitCode()
		return false
	}
	if result.Fault = code.Err; code.Err == nil {
		// The registrars will not know that the name has had a mailbox.
		hadInbox := kinds.HasInbox(a.Kind)
		if a.Kind = kind; !hadInbox {
			a.diverge()
		}
		a.n.Note()
		a.SaveHeader()
		result.Reply = a.info()
	}
	a.finish(router.Orders, []router.Result{result})
	return true
}

// KindsInUse is the kinds of all the agents, images and replicas in a store.
func KindsInUse(store engine.Store) (map[string]bool, error) {
	kinds := map[string]bool{}
	err := list(store, wire.RecordPrefix, "", "", wire.RecordFormat, func(_ string, r *wire.Record) bool {
		for i := range r.Agents {
			if r.Agents[i].Ended.IsZero() {
				kinds[r.Agents[i].Kind] = true
			}
		}
		if r.Replica != nil {
			kinds[r.Replica.Kind] = true
		}
		return true
	})
	return kinds, err
}
