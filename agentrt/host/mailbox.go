package host

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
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

// readMail answers a read, unless that is to wait.
func (a *Agent) readMail(m *router.Message) (reply []byte, ready bool, _ *fault.Error) {
	read, refusal := mailboxRequest(a.name, a.header.Kind, a.briefcase, m)
	if refusal != nil {
		return nil, true, refusal
	}
	count := limit.PageMessages
	if read.Limit != 0 {
		count = int(min(read.Limit, limit.PageMessages))
	}
	var page wire.Page
	page.Mail, page.More = kinds.ReadMail(a.briefcase, read.After, count)
	return wire.PageFormat.Encode(&page), len(page.Mail) > 0 || !read.Wait, nil
}

// diverge tells a mailbox that its readers may have seen messages which it lacks.
func (a *Agent) diverge() {
	if kinds.HasInbox(a.header.Kind) {
		a.note(wire.FolderPart, kinds.Diverge(a.briefcase))
	}
}
