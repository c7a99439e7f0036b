package agentfile

import (
	"io"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router/stream"
)

// Import is what starts the agent under a name. in is the file that has been checked, which the
// site reads a piece at a time.
func (c *Contents) Import(in io.Reader, name string, spec agentrt.Spec) (host.Import, error) {
	r, err := newReader(in, nil)
	if err != nil {
		return host.Import{}, err
	}
	source := &parts{Contents: c, reader: r, name: name}
	state := host.Import{Spec: spec, Notices: c.serial, Parts: source.read, Letters: slices.Clone(c.Outbox)}
	if !c.Travelling {
		state.MoveTo = c.MoveTo
	}
	for i := range state.Letters {
		letter := &state.Letters[i]
		letter.Reason, letter.From = inDoubt(c.Name).Error(), name
	}
	return state, nil
}

// parts turns a file's records into those of the new agent.
type parts struct {
	*Contents
	*reader
	name string
	// diverged is set once the file's own folder of that name, or ours, has been given.
	diverged bool
}

// divergedFolder tells a mailbox that the original may have given out later numbers.
var divergedFolder = kinds.Diverge(&agentrt.Briefcase{})

// read is a transfer.Source.
func (p *parts) read(budget *engine.Budget, add func(key string, value []byte)) (done bool) {
	for *budget > 0 {
		h, err := p.next()
		var value []byte
		switch {
		case err != nil:
		case h.kind >= outboxRecord:
			if kinds.HasInbox(p.Kind) && !p.diverged {
				add(string(wire.FolderPart)+divergedFolder, []byte{})
			}
			return true
		case h.kind < folderRecord:
			err = p.skip(h.size)
		default:
			if value, err = p.reader.read(h.size); err == nil {
				value, err = p.adapt(h, value)
			}
		}
		if err != nil {
			add("", nil)
			return true
		}
		if value != nil {
			add(string(rune(h.kind))+h.name, value)
		}
		budget.Spend(len(h.name) + h.size)
	}
	return false
}

// adapt gives nil for a part that the new agent does not have.
func (p *parts) adapt(h head, value []byte) ([]byte, error) {
	switch renamed := p.name != p.Name; {
	case h.kind == folderRecord:
		p.diverged = p.diverged || h.name == divergedFolder
		if ended := journey.Interrupt(h.name, value); ended != nil {
			return ended, nil
		}
	case h.kind == timerRecord && journey.OwnsTimer(h.name):
		return nil, nil
	case h.kind == timerRecord && renamed:
		t, err := wire.TimerFormat.Decode(value)
		if err != nil {
			return nil, err
		}
		t.ID = p.ownID(t.ID)
		return wire.TimerFormat.Encode(t), nil
	case h.kind == noticeRecord && renamed:
		b, err := wire.NoticeFormat.Decode(value)
		if err != nil {
			return nil, err
		}
		b.Name, b.Messages[0].Key = p.name, p.ownID(b.Messages[0].Key)
		return wire.NoticeFormat.Encode(b), nil
	}
	return value, nil
}

// ownID is the ID of a step in a copy under another name. With the original's, an outside service
// would take the copy's request for a repeat.
func (p *parts) ownID(original string) string {
	if original == "" {
		return ""
	}
	return stream.DerivedID(stream.StepID{}, original+"as "+p.name)
}
