package host

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/sender"
	"github.com/fpnode/fpnode/router/stream"
)

var noticeTypes = map[router.Op]agentrt.MessageType{
	router.OpAnswer:       agentrt.Answer,
	router.OpSendRefused:  agentrt.SendRefused,
	router.OpSpawnRefused: agentrt.SpawnRefused,
	router.OpMoveRefused:  agentrt.MoveRefused,
}

func noticeKey(seq uint64) wire.PartKey { return wire.PartKey{Class: wire.NoticePart, Seq: seq} }

// asSender is an agent as its outboxes see it: a sender.Agent.
type asSender struct{ *Agent }

func (a asSender) Durability() engine.Durability { return a.durability }
func (a asSender) AnswersFull() bool             { return a.noticeBytes > limit.OutboxBytes }

// Report tells the agent how one of its intents ended, if it should know.
func (a asSender) Report(x *sender.Sender, p *stream.Pending, result router.Result, r *router.Receipt) {
	a.drained = a.engine.Now()
	notice := router.Message{Fault: result.Fault, Traceparent: p.Traceparent}
	switch failed := result.Fault != nil; {
	case a.Ended():
		if failed {
			a.keepLetter(x.Letter(p, result.Fault))
		}
		return
	case failed && p.Op == router.OpSpawn:
		notice.Op = router.OpSpawnRefused
	case failed:
		notice.Op, notice.Body = router.OpSendRefused, p.Body
	case p.Op == router.OpAsk || p.Op == router.OpWatch:
		notice.Op, notice.Body = router.OpAnswer, result.Reply
	default:
		return
	}
	if p.AskID != "" {
		notice.Provenance = &router.Provenance{AskID: p.AskID}
	}
	if r != nil {
		// The message left only once its stream and number had committed.
		notice.Key = stream.DerivedID(stream.MessageID(r.Stream, p.Seq), string([]byte{byte(notice.Op)}))
	}
	a.notify(x.Target(), notice)
}

// notify queues a notice, which is part of the agent until it has been handled.
// Its key is the ID of its step. One that has none gets one, and waits for that to commit.
func (a *Agent) notify(from string, m router.Message) {
	fresh := m.Key == ""
	if fresh {
		m.Key = a.freshID()
	}
	a.header.Notices++
	m.Seq, m.Due = a.header.Notices, uint64(a.engine.Wall().UnixNano())
	a.queueNotice(&router.Batch{Name: a.name, From: from, Mode: router.Failover, Messages: []router.Message{m}})
	engine.SavePart(a.durability, noticeKey(m.Seq))
	a.durability.Charge(m.Size())
	a.durability.SaveHeader()
	if fresh {
		a.await()
	}
	a.touch()
}

func (a *Agent) queueNotice(b *router.Batch) {
	put(&a.notices, b.Last(), b)
	a.noticeBytes += b.Size()
	if p := a.retries.parked[b.From]; p != nil {
		p.notices = append(p.notices, b)
	} else {
		a.inbox.Queue(b)
	}
}

func (a *Agent) finishNotice(b *router.Batch, result router.Result) {
	delete(a.notices, b.Last())
	a.noticeBytes -= b.Size()
	a.durability.Note(noticeKey(b.Last()))
	if result.Fault != nil {
		a.keepLetter(a.noticeLetter(b, result.Fault))
	}
}
