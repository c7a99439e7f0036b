package admin

import (
	"context"
	"encoding/gob"
	"errors"
	"slices"
	"time"

	"github.com/fpnode/fpnode/agentrt/host"
	"github.com/fpnode/fpnode/internal/agentfile"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

// Summary is a page of what is inside an agent. Only the first has more than folders.
type Summary struct {
	Folders []Folder
	// Next is the first folder of the next page, if there is one.
	Next string
	// Timers has the soonest, and Outbox and Waiting the first.
	Timers                                []Timer
	Outbox                                []Outgoing
	Waiting                               []host.Waiting
	TimerCount, OutboxCount, WaitingCount int
	Running                               bool
	Failing                               *host.Failing
	// Host is the name of the peer that was asked.
	Host string
}

// Folder is one of a handler's.
type Folder struct {
	Name string
	Size int
}

// Timer is a timer or a delayed message.
type Timer struct {
	Of   host.Timer
	Due  time.Time
	Size int
}

// Outgoing is a message in an agent's outbox.
type Outgoing struct {
	To   string
	Op   router.Op
	Sent time.Time
	Size int
}

// Summarize looks inside an agent. The range's After is the Next of the page before.
func (s *Service) Summarize(ctx context.Context, name string, page Range) (summary Summary, _ error) {
	r, err := s.capture(ctx, name, wire.Capture{Scope: wire.Summary, Folder: page.After, Limit: page.Count})
	if err != nil {
		return summary, err
	}
	err = gob.NewDecoder(r).Decode(&summary)
	summary.Host = r.holder.Name
	return summary, errors.Join(err, r.Close())
}

func summarize(c *host.Capture, state *agentfile.State) (*Summary, error) {
	most := c.Query.Limit
	s := &Summary{Waiting: c.Waiting, WaitingCount: c.WaitingCount, Running: c.Running, Failing: c.Failing}
	err := state.Parts(wire.FolderPart, c.Query.Folder, func(name string, contents []byte) bool {
		switch {
		case agentfile.Reserved(name):
		case len(s.Folders) < most:
			s.Folders = append(s.Folders, Folder{name, len(contents)})
		default:
			s.Next = name
		}
		return s.Next == ""
	})
	if err != nil || c.Query.Folder != "" {
		return s, err
	}
	err = agentfile.Each(state, wire.TimerPart, wire.TimerFormat, func(name string, t *wire.Timer) {
		s.Timers = append(s.Timers, Timer{host.DescribeTimer(name, t), t.At, len(t.Body)})
	})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(s.Timers, func(a, b Timer) int { return a.Due.Compare(b.Due) })
	s.TimerCount, s.Timers = len(s.Timers), s.Timers[:min(len(s.Timers), most)]
	return s, state.Outbox(func(target string, _ *stream.Binding, p *stream.Pending) bool {
		if s.OutboxCount++; len(s.Outbox) < most {
			s.Outbox = append(s.Outbox, Outgoing{target, p.Op, p.Accepted, len(p.Body)})
		}
		return true
	})
}
