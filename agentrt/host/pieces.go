package host

import (
	"bytes"
	"container/heap"
	"sort"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/transfer"
	"github.com/fpnode/fpnode/internal/wire"
)

// Sources gives nil unless the agent is large. It does not change while it is leaving, and
// the store has all its folders once it has the departure.
func (a asMover) Sources() []transfer.Source {
	if !a.large() {
		return nil
	}
	others := func() []wire.PartKey { return a.appendOtherKeys(nil) }
	return append(a.bulkSources(), listed(a.Agent, others, func(key wire.PartKey) wire.PartKey { return key }))
}

// bulkSources gives the folders and the idempotency keys.
func (a *Agent) bulkSources() []transfer.Source {
	prefix := a.classPrefix(wire.FolderPart)
	folders := transfer.Stored(a.engine, prefix, len(prefix)-1)
	if a.volatile() {
		folders = a.foldersInMemory()
	}
	return []transfer.Source{folders, listed(a, a.keys.All, func(key string) wire.PartKey { return wire.PartKey{Class: wire.KeyPart, Text: key} })}
}

// foldersInMemory gives them in order. A heap spreads the sorting over the pieces.
func (a *Agent) foldersInMemory() transfer.Source {
	names := nameHeap{a.briefcase.InMemory()}
	heap.Init(&names)
	return func(budget *engine.Budget, add func(string, []byte)) bool {
		for ; names.Len() > 0 && *budget > 0; heap.Pop(&names) {
			folder := names.StringSlice[0]
			contents := a.briefcase.Get(folder)
			add(string(wire.FolderPart)+folder, contents)
			budget.Spend(len(folder) + len(contents))
		}
		return names.Len() == 0
	}
}

type nameHeap struct{ sort.StringSlice }

func (*nameHeap) Push(any) {}

func (h *nameHeap) Pop() any {
	h.StringSlice = h.StringSlice[:h.Len()-1]
	return nil
}

// listed is the source of some parts in memory. It lists them when their turn comes.
func listed[T any](a *Agent, list func() []T, keyOf func(T) wire.PartKey) transfer.Source {
	var rest []T
	return func(budget *engine.Budget, add func(string, []byte)) bool {
		if rest == nil {
			rest = list()
		}
		for ; len(rest) > 0 && *budget > 0; rest = rest[1:] {
			key := keyOf(rest[0])
			if value := a.Part(key); value != nil && travels(key) {
				add(string(key.StoreKey(nil)), value)
				budget.Spend(len(key.Text) + len(value))
			}
		}
		return len(rest) == 0
	}
}

// arriving is the transfer.Sink of an agent whose image is yet to come. It is not installed.
type arriving struct {
	*Agent
	// folders is the size of those that are staged, and not restored.
	folders int
}

func (a *arriving) Stages() bool { return !a.volatile() }

func (a *arriving) Add(parts []protect.Change) bool {
	for _, part := range parts {
		switch {
		case part.Value == nil || part.Key == "":
			return false
		case a.Stages() && wire.PartClass(part.Key[0]) == wire.FolderPart && !reserved(part.Key[1:]):
			a.folders += agentrt.FolderSize(part.Key[1:], part.Value)
		case a.restoreStored([]byte(part.Key), a.detach(part.Value)) != nil:
			return false
		}
	}
	// The keys come oldest first.
	return a.sortKeys(unlimited())
}

// detach keeps a small part from holding in memory the staged folders that it came with.
func (a *arriving) detach(value []byte) []byte {
	if a.Stages() {
		return bytes.Clone(value)
	}
	return value
}

// ReceivePiece takes some of the parts of an agent that is on its way. replicated is as for
// ReceiveImage.
func (s *Agents) ReceivePiece(from addmemory.Site, f *wire.Piece, replicated uint64) {
	header := f.Image.Header
	if !s.port.Admits(from, f.Image) || header.Birth <= replicated {
		s.Incoming.Refuse(from, f.Transfer)
		return
	}
	s.Incoming.Receive(from, f, header.Birth, func() transfer.Sink {
		if s.Has(header.Birth) {
			// The agent is back before the ack of its departure. This has the earlier copy go.
			s.entry.Adopt(addmemory.Memory{f.Image.Migration.From})
			return nil
		}
		return &arriving{Agent: s.newAgent(header)}
	})
}

// takeStaged gives nil unless all the pieces of an image have come.
func (s *Agents) takeStaged(from addmemory.Site, f *wire.Image) *Agent {
	staged, _ := s.Incoming.Take(from, f.Staged, f.Header.Birth).(*arriving)
	if staged == nil {
		return nil
	}
	if staged.folders > 0 {
		staged.openFolders(staged.briefcase.Size() + staged.folders)
	}
	staged.arrival = staged.engine.Now()
	return staged.Agent
}
