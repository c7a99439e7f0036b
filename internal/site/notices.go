package site

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
	"github.com/fpnode/fpnode/router/stream"
)

var noticeTypes = map[router.Op]agentrt.MessageType{
	router.OpAnswer:       agentrt.Answer,
	router.OpSendRefused:  agentrt.SendRefused,
	router.OpSpawnRefused: agentrt.SpawnRefused,
	router.OpMoveRefused:  agentrt.MoveRefused,
}

// report tells the agent how one of its intents ended, if it should know. r is nil if
// no host answered.
func (a *agent) report(target string, p *stream.Pending, result router.Result, r *router.Receipt) {
	notice := router.Message{Fault: result.Fault, Traceparent: p.Traceparent}
	switch {
	case result.Fault != nil && p.Op == router.OpSpawn:
		notice.Op = router.OpSpawnRefused
	case result.Fault != nil:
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
	a.notify(target, notice)
}

// notify queues a notice, which is part of the agent until it has been handled.
// Its key is the ID of its step. One that has none gets one, and waits for that to commit.
func (a *agent) notify(from string, m router.Message) {
	fresh := m.Key == ""
	if fresh {
		m.Key = a.freshID()
	}
	a.Notices++
	m.Seq, m.Due = a.Notices, uint64(a.n.s.engine.Wall().UnixNano())
	a.queueNotice(&router.Batch{Name: a.n.key, From: from, Mode: router.Failover, Messages: []router.Message{m}})
	a.save(wire.PartKey{Class: wire.NoticePart, Seq: m.Seq})
	a.Charge(m.Size())
	a.SaveHeader()
	if fresh {
		a.await()
	}
	a.n.s.engine.Touch(a)
}

func (a *agent) queueNotice(b *router.Batch) {
	if a.notices == nil {
		a.notices = map[uint64]*router.Batch{}
	}
	a.notices[b.Last()] = b
	a.noticeBytes += b.Size()
	if p := a.parked[b.From]; p != nil {
		p.notices = append(p.notices, b)
	} else {
		a.inbox.Queue(b)
	}
}

func (a *agent) finishNotice(b *router.Batch, result router.Result) {
	delete(a.notices, b.Last())
	a.noticeBytes -= b.Size()
	a.Note(wire.PartKey{Class: wire.NoticePart, Seq: b.Last()})
	if result.Fault != nil {
		a.keep(a.unhandled(b, result.Fault))
	}
}

// unhandled is the dead letter of a notice.
func (a *agent) unhandled(b *router.Batch, cause *fault.Error) wire.Letter {
	m := &b.Messages[0]
	letter := wire.Letter{Body: m.Body, Traceparent: m.Traceparent, Sent: m.DueAt()}
	if m.Op == router.OpSendRefused {
		// A resend must go where the message was going.
		letter.Agent, letter.Reason, letter.From = b.From, m.Fault.Error(), a.n.key
		return letter
	}
	letter.Agent, letter.Reason, letter.Cause = a.n.key, cause.Error(), m.Fault
	letter.Provenance = router.Provenance{StepID: m.Key, From: b.From, Type: uint8(noticeTypes[m.Op])}
	if m.Provenance != nil {
		letter.AskID = m.Provenance.AskID
	}
	return letter
}
