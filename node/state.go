package node

import (
	"context"
	"io"
	"time"
	"unicode/utf8"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// State is what is inside an agent. Each list has at most a page's items, and only the first
// page has more than folders.
type State struct {
	// Folders is in order of name. Next is set while more remain.
	Folders []Folder `json:"folders"`
	Next    string   `json:"next,omitempty"`
	// Timers has the soonest first, with the delayed messages among them.
	Timers []Timer `json:"timers"`
	// Tasks is empty, since no step can start one.
	Tasks []struct{} `json:"tasks"`
	// Outbox is what it has sent that has no receipt yet, by receiver.
	Outbox []Outgoing `json:"outbox"`
	// Waiting is the messages at its host that it has yet to finish, in their order.
	Waiting []Waiting `json:"waiting"`
	// The counts are of all, however many are listed.
	TimerCount   int `json:"timer_count"`
	OutboxCount  int `json:"outbox_count"`
	WaitingCount int `json:"waiting_count"`
	// Running is set if its handler is under way.
	Running bool `json:"running"`
	// Failing is the step that has failed last, of those that are being tried again.
	Failing *FailingStep `json:"failing,omitempty"`
}

// Folder is the name and the size of one of an agent's folders.
type Folder struct {
	Name string `json:"name"`
	// RawName repeats a name that is not UTF-8, which JSON cannot carry as text.
	RawName []byte `json:"raw_name,omitempty"`
	Size    int    `json:"size"`
}

// Timer is a step that an agent will take at some time.
type Timer struct {
	// Name is that which Step.After was given. From is the sender of a delayed message.
	Name string `json:"name"`
	From string `json:"from,omitempty"`
	// Type is timer, checkpoint, recovery or journey, or empty for a delayed message.
	Type MessageType `json:"type,omitempty"`
	Due  time.Time   `json:"due"`
	// Size is that of its body.
	Size int `json:"size"`
}

// Outgoing is a message in an agent's outbox.
type Outgoing struct {
	To string `json:"to"`
	// Type is ask or spawn, or empty for a message that is only sent.
	Type MessageType `json:"type,omitempty"`
	Sent time.Time   `json:"sent"`
	Size int         `json:"size"`
}

// Waiting is a message that has reached an agent's host.
type Waiting struct {
	// Type, From and Key are as in a Letter.
	Type MessageType `json:"type,omitempty"`
	From string      `json:"from"`
	Key  string      `json:"key,omitempty"`
	Size int         `json:"size"`
}

// Inspect looks inside an agent, without running its handler. It shows only what is durable at
// the agent's level. Each page is of its own moment.
func (n *Node) Inspect(ctx context.Context, name string, page Page) (State, error) {
	stretch, err := page.toRange()
	if err != nil {
		return State{}, err
	}
	if len(stretch.After) > limit.FolderNameBytes {
		return State{}, fault.New(fault.Invalid, "that is not a cursor; pass the \"next\" of the page before")
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	found, err := n.admin.Summarize(ctx, name, stretch)
	if err != nil {
		return State{}, err
	}
	return stateOf(&found), nil
}

var outgoingTypes = map[router.Op]MessageType{router.OpAsk: "ask", router.OpSpawn: "spawn"}

func stateOf(s *admin.Summary) State {
	state := State{
		Folders: make([]Folder, len(s.Folders)), Next: cursorAfter(s.Next), Timers: make([]Timer, len(s.Timers)), Tasks: []struct{}{},
		Outbox: make([]Outgoing, len(s.Outbox)), Waiting: make([]Waiting, len(s.Waiting)),
		TimerCount: s.TimerCount, OutboxCount: s.OutboxCount, WaitingCount: s.WaitingCount, Running: s.Running,
	}
	for i, f := range s.Folders {
		if state.Folders[i] = (Folder{Name: f.Name, Size: f.Size}); !utf8.ValidString(f.Name) {
			state.Folders[i].RawName = []byte(f.Name)
		}
	}
	for i, t := range s.Timers {
		state.Timers[i] = timerOf(t)
	}
	for i, m := range s.Outbox {
		state.Outbox[i] = Outgoing{To: m.To, Type: outgoingTypes[m.Op], Sent: m.Sent.UTC(), Size: m.Size}
	}
	for i, m := range s.Waiting {
		state.Waiting[i] = Waiting{Type: messageTypes[m.Type], From: m.From, Key: m.Key, Size: m.Size}
	}
	if s.Failing != nil {
		state.Failing = new(failingStep(s.Host, *s.Failing))
	}
	return state
}

func timerOf(t admin.Timer) Timer {
	timer := Timer{Name: t.Of.Name, From: t.Of.From, Type: messageTypes[t.Of.Type], Due: t.Due.UTC(), Size: t.Size}
	switch {
	case t.Of.Type == agentrt.Recovery:
		timer.Type = "recovery"
	case journey.OwnsTimer(timer.Name):
		timer.Name, timer.Type = "", "journey"
	}
	return timer
}

// OpenFolder returns the contents of one of an agent's folders, as Inspect would find them. The
// context bounds only this call, and the reader must be closed.
func (n *Node) OpenFolder(ctx context.Context, name, folder string) (io.ReadCloser, error) {
	if len(folder) > limit.FolderNameBytes {
		return nil, fault.New(fault.TooLarge, "a folder's name has at most %d bytes, not %d", limit.FolderNameBytes, len(folder))
	}
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	return n.admin.Capture(ctx, name, wire.Capture{Scope: wire.OneFolder, Folder: folder})
}
