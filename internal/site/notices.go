package site

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/delivery"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

var noticeTypes = map[delivery.Op]agentrt.MessageType{
	delivery.OpAnswer:       agentrt.Answer,
	delivery.OpSendRefused:  agentrt.SendRefused,
	delivery.OpSpawnRefused: agentrt.SpawnRefused,
	delivery.OpMoveRefused:  agentrt.MoveRefused,
}

// report tells the agent how one of its intents ended, if it should know. r is nil if
// no host answered.
func (a *agent) report(target string, p *delivery.Pending, result delivery.Result, r *delivery.Receipt) {
	notice := delivery.Message{Fault: result.Fault, Traceparent: p.Traceparent}
	switch {
	case result.Fault != nil && p.Op == delivery.OpSpawn:
		notice.Op = delivery.OpSpawnRefused
	case result.Fault != nil:
		notice.Op, notice.Body = delivery.OpSendRefused, p.Body
	case p.Op == delivery.OpAsk || p.Op == delivery.OpWatch:
		notice.Op, notice.Body = delivery.OpAnswer, result.Reply
	default:
		return
	}
	if p.AskID != "" {
		notice.Provenance = &delivery.Provenance{AskID: p.AskID}
	}
	if r != nil {
		// The message left only once its stream and number had committed.
		notice.Key = derivedID(streamID(r.Stream, p.Seq), string([]byte{byte(notice.Op)}))
	}
	a.notify(target, notice)
}

// notify queues a notice, which is part of the agent until it has been handled.
// Its key is the ID of its step. One that has none gets one, and waits for that to commit.
func (a *agent) notify(from string, m delivery.Message) {
	fresh := m.Key == ""
	if fresh {
		m.Key = a.freshID()
	}
	a.Notices++
	m.Seq, m.Due = a.Notices, uint64(a.n.s.wall.UnixNano())
	a.queueNotice(&delivery.Batch{Name: a.n.key, From: from, Mode: router.Failover, Messages: []delivery.Message{m}})
	a.save(wire.PartKey{Class: wire.NoticePart, Seq: m.Seq})
	a.charge(m.Size())
	a.saveHeader()
	if fresh {
		a.await()
	}
	a.n.s.touch(a)
}

func (a *agent) queueNotice(b *delivery.Batch) {
	if a.notices == nil {
		a.notices = map[uint64]*delivery.Batch{}
	}
	a.notices[b.Last()] = b
	a.noticeBytes += b.Size()
	if p := a.parked[b.From]; p != nil {
		p.notices = append(p.notices, b)
	} else {
		a.inbox.Queue(b)
	}
}

func (a *agent) finishNotice(b *delivery.Batch, result delivery.Result) {
	delete(a.notices, b.Last())
	a.noticeBytes -= b.Size()
	a.note(wire.PartKey{Class: wire.NoticePart, Seq: b.Last()})
	if result.Fault != nil {
		a.keep(a.unhandled(b, result.Fault))
	}
}

// unhandled is the dead letter of a notice.
func (a *agent) unhandled(b *delivery.Batch, cause *fault.Error) wire.Letter {
	m := &b.Messages[0]
	letter := wire.Letter{Body: m.Body, Traceparent: m.Traceparent, Sent: m.DueAt()}
	if m.Op == delivery.OpSendRefused {
		// A resend must go where the message was going.
		letter.Agent, letter.Reason, letter.From = b.From, m.Fault.Error(), a.n.key
		return letter
	}
	letter.Agent, letter.Reason, letter.Cause = a.n.key, cause.Error(), m.Fault
	letter.Provenance = delivery.Provenance{StepID: m.Key, From: b.From, Type: uint8(noticeTypes[m.Op])}
	if m.Provenance != nil {
		letter.AskID = m.Provenance.AskID
	}
	return letter
}
