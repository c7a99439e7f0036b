package site

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

func mailboxRequest(name, kind string, briefcase *agentrt.Briefcase, m *router.Message) (*wire.Read, *fault.Error) {
	if !kinds.HasInbox(kind) {
		return nil, fault.New(fault.Invalid, "agent %q is of kind %q; only a mailbox or a home has an inbox", name, kind)
	}
	read, err := wire.ReadFormat.Decode(m.Body)
	switch {
	case err != nil:
		return nil, fault.New(fault.Invalid, "a malformed request to a mailbox: %v", err)
	case kinds.Foreign(briefcase, read.After):
		return nil, fault.New(fault.Conflict, "message %d is not from this mailbox %q, but from an earlier one or a copy; read it from the start", read.After, name)
	}
	return read, nil
}

// diverge tells a mailbox that its readers may have seen messages which it lacks.
func (a *agent) diverge() {
	if kinds.HasInbox(a.Kind) {
		a.Note(wire.PartKey{Class: wire.FolderPart, Text: kinds.Diverge(a.briefcase)})
	}
}
