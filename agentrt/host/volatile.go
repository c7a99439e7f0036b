package host

import (
	"container/heap"
	"maps"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
	"github.com/fpnode/fpnode/router/stream"
)

// Volatile is one moment of a memory agent, which has no store to take a snapshot of.
//
// A large one's folders and keys are copied away from the site, as a handler would read them.
// Until then the agent changes neither: it starts no run, and one that ends must wait.
type Volatile struct {
	Header wire.Header

	// agent is set while the folders and the keys are still its own.
	agent    *Agent
	folders  *agentrt.Briefcase
	keys     *stream.Keys
	timers   []*timer
	notices  []router.Batch
	outboxes []sender.Outbox
}

func (a *Agent) newVolatile(query *wire.Capture) *Volatile {
	v := &Volatile{Header: a.Header(), folders: a.briefcase, keys: &stream.Keys{}}
	if query.Scope == wire.OneFolder {
		v.folders = &agentrt.Briefcase{}
		v.folders.Set(query.Folder, a.briefcase.Get(query.Folder))
		return v
	}
	if query.Folder == "" {
		v.timers, v.outboxes = slices.Clone(a.timers.list), a.outboxes.Copy()
	}
	if query.Scope == wire.Whole {
		v.keys = a.keys
		for _, b := range a.notices {
			v.notices = append(v.notices, b.Share())
		}
	}
	if a.large() {
		v.agent, a.copying = a, true
	} else {
		v.Copy()
	}
	return v
}

// Shared reports whether the driver must call Copy, away from the site, and then hand it back.
// That holds even if it does not keep the capture.
func (v *Volatile) Shared() bool { return v.agent != nil }

// Copy makes the folders and the keys its own.
func (v *Volatile) Copy() { v.folders, v.keys = v.folders.Clone(), v.keys.Clone() }

// Copied lets the agent of a copy go on.
func (h *Host) Copied(v *Volatile) {
	a := v.agent
	r := a.heldRun
	a.copying, a.heldRun = false, nil
	if r != nil {
		h.Apply(r)
	}
	a.touch()
	// The agent has its turn before the next copy.
	a.engine.Observe(nil, a.rewatch)
}

// Parts visits those of a class, from a key on and in order, until visit returns false. A key
// is what follows the class in a store's.
func (v *Volatile) Parts(class wire.PartClass, from string, visit func(key string, value []byte) bool) error {
	keys, value := v.class(class)
	names := nameHeap{slices.DeleteFunc(keys, func(key string) bool { return key < from })}
	// A page needs only the first few in order.
	heap.Init(&names)
	for names.Len() > 0 && visit(names.StringSlice[0], value(names.StringSlice[0])) {
		heap.Pop(&names)
	}
	return nil
}

func (v *Volatile) class(class wire.PartClass) (keys []string, value func(key string) []byte) {
	encoders := map[string]func() []byte{}
	add := func(key wire.PartKey, encode func() []byte) {
		key.Class = class
		encoders[string(key.AppendTo(nil)[1:])] = encode
	}
	switch class {
	case wire.FolderPart:
		return v.folders.InMemory(), v.folders.Get
	case wire.KeyPart:
		return slices.Clone(v.keys.All()), func(key string) []byte {
			keyed, _ := v.keys.Get(key)
			return wire.KeyedFormat.Encode(&keyed)
		}
	case wire.TimerPart:
		for _, t := range v.timers {
			add(wire.PartKey{Text: t.name}, func() []byte { return wire.TimerFormat.Encode(&t.Timer) })
		}
	case wire.NoticePart:
		for _, b := range v.notices {
			add(wire.PartKey{Seq: b.Last()}, func() []byte { return wire.NoticeFormat.Encode(&b) })
		}
	case wire.OutboxPart:
		for _, o := range v.outboxes {
			add(wire.PartKey{Text: o.Target}, func() []byte { return wire.BindingFormat.Encode(&o.Binding) })
			for _, p := range o.Queue {
				add(wire.PartKey{Text: o.Target, Seq: p.Seq}, func() []byte { return wire.PendingFormat.Encode(&p) })
			}
		}
	default:
	}
	return slices.Collect(maps.Keys(encoders)), func(key string) []byte { return encoders[key]() }
}

// Timer describes one of an agent's timers.
type Timer struct {
	// Name is set for one that a step has set, and From for a delayed message.
	Name, From string
	// Type is that of its step's message.
	Type agentrt.MessageType
}

// DescribeTimer tells the timers that the runtime keeps for itself from a handler's.
func DescribeTimer(name string, stored *wire.Timer) Timer {
	switch t := (&timer{name, *stored}); {
	case name == recoveryTimer:
		return Timer{Type: agentrt.Recovery, From: t.From}
	case name == checkpointTimer:
		return Timer{Type: agentrt.Checkpoint}
	case t.delayed():
		return Timer{Type: agentrt.Request, From: t.From}
	default:
		return Timer{Type: agentrt.Timer, Name: name}
	}
}
