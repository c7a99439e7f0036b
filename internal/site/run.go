package site

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"hash/fnv"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/kinds"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/router"
)

// Run is a series of one agent's steps, to be executed away from the site. They
// work on a draft, so nothing changes until the site takes the run back.
type Run struct {
	// agent is for the site alone.
	agent *agent

	kindName string
	kind     agentrt.Kind
	birth    uint64
	env      agentrt.Env
	keys     *router.Keys
	batches  []*router.Batch
	// room is how many more intents the outbox can take.
	room int

	results []router.Result
	newKeys router.Keys
	intents []agentrt.Intent
	moveTo  string
	exit    bool
	bytes   int
}

// startRun schedules the waiting steps, unless the agent's queues push back.
func (a *agent) startRun() {
	s := a.n.s
	outboxFull := a.outbox.count >= limit.OutboxMessages || a.outbox.bytes >= limit.OutboxBytes
	switch {
	case !outboxFull && !a.inbox.RepliesFull():
		a.drained = s.now
	case !s.reached(a, a.drained.Add(s.timing.Stall)):
		return
	case a.inbox.RepliesFull():
		a.inbox.ShedReplies()
	}
	waiting := a.inbox.Waiting(router.Steps)
	count, messages := 0, 0
	for ; count < len(waiting) && messages < limit.RunMessages; count++ {
		messages += len(waiting[count].Messages)
	}
	a.run = &Run{
		agent: a, kindName: a.Kind, kind: s.cfg.Kinds[a.Kind], birth: a.Birth, keys: &a.keys,
		env: agentrt.Env{
			Agent: a.n.key, Peer: s.roster.name(s.self.Site), Now: s.now,
			Briefcase: a.briefcase.Draft(), OutboxFull: outboxFull,
		},
		batches: slices.Clone(waiting[:count]), room: limit.OutboxMessages - a.outbox.count,
		results: make([]router.Result, 0, messages),
	}
	s.effects.Runs = append(s.effects.Runs, a.run)
}

// Execute runs one step, and then the others for as long as more says so.
func (r *Run) Execute(more func() bool) {
	for _, b := range r.batches {
		for i := range b.Messages {
			result := r.step(b, &b.Messages[i])
			result.Seq = b.Messages[i].Seq
			r.results = append(r.results, result)
			r.bytes += len(result.Reply)
			full := r.bytes >= limit.RunBytes || len(r.intents) > 0 && len(r.intents) >= r.room
			if r.exit || r.moveTo != "" || full || !more() {
				return
			}
		}
	}
}

func (r *Run) step(b *router.Batch, m *router.Message) router.Result {
	var digest [sha256.Size]byte
	if m.Key != "" {
		digest = sha256.Sum256(m.Body)
		if result, seen := r.recall(m.Key, digest); seen {
			return result
		}
	}
	kind, msg, err := r.handler(b, m)
	if err != nil {
		return router.Result{Fault: err}
	}
	r.env.StepID = r.stepID(b.Stream, m.Seq)
	outcome, err := agentrt.Run(kind, r.env, msg)
	if err != nil {
		return router.Result{Fault: err}
	}
	if m.Key != "" {
		r.newKeys.Add(m.Key, router.Keyed{Digest: digest, Reply: outcome.Reply, At: r.env.Now})
	}
	r.intents = append(r.intents, outcome.Intents...)
	for _, intent := range outcome.Intents {
		r.bytes += len(intent.Body)
	}
	r.moveTo, r.exit = outcome.MoveTo, outcome.Exit
	// Nobody reads the reply to a durable message, unless it was asked for.
	if m.Durable && m.Op != router.OpAsk {
		return router.Result{}
	}
	return router.Result{Reply: outcome.Reply}
}

// recall answers a message whose idempotency key has been seen.
func (r *Run) recall(key string, digest [sha256.Size]byte) (router.Result, bool) {
	keyed, seen := r.keys.Get(key)
	if !seen {
		keyed, seen = r.newKeys.Get(key)
	}
	if seen && keyed.Digest != digest {
		return router.Result{Fault: fault.New(fault.Invalid, "the idempotency key %q was used with another body; choose a new key", key)}, true
	}
	return router.Result{Reply: keyed.Reply}, seen
}

var noticeTypes = map[router.Op]agentrt.MessageType{
	router.OpAnswer:       agentrt.Answer,
	router.OpSendRefused:  agentrt.SendRefused,
	router.OpSpawnRefused: agentrt.SpawnRefused,
	router.OpMoveRefused:  agentrt.MoveRefused,
}

func (r *Run) handler(b *router.Batch, m *router.Message) (agentrt.Kind, agentrt.Message, *fault.Error) {
	msg := agentrt.Message{From: b.From, Body: m.Body}
	switch {
	case m.Op == router.OpTrim:
		trim, err := mailboxRequest(r.env.Agent, r.kindName, m)
		if err != nil {
			return nil, msg, err
		}
		return kinds.TrimMail(trim.After), msg, nil
	case r.kind == nil:
		return nil, msg, fault.New(fault.UnknownKind, "peer %s no longer has the kind %q; restart it with that kind, or move agent %q",
			r.env.Peer, r.kindName, r.env.Agent)
	case m.Op >= router.OpAnswer:
		if msg.Type = noticeTypes[m.Op]; m.Fault != nil {
			msg.Err = m.Fault
		}
	}
	return r.kind, msg, nil
}

func (r *Run) stepID(stream router.Stream, seq uint64) (id [24]byte) {
	if stream == (router.Stream{}) {
		h := fnv.New64a()
		_, _ = h.Write([]byte(r.env.Agent))
		stream = router.Stream{Opened: r.birth, Nonce: h.Sum64()}
	}
	binary.BigEndian.PutUint64(id[:], stream.Opened)
	binary.BigEndian.PutUint64(id[8:], stream.Nonce)
	binary.BigEndian.PutUint64(id[16:], seq)
	return id
}

// apply commits a run: all its changes go into one commit, behind one gate.
func (in Ran) apply(s *Site) {
	r, a := in.Run, in.Run.agent
	a.run = nil
	s.touch(a)
	if a.retired || !a.n.Tables.Present {
		return
	}
	a.n.used = s.now
	s.stats.Steps += uint64(len(r.results))
	a.carried = max(0, a.carried-len(r.results))

	for _, folder := range r.env.Briefcase.Commit() {
		a.note(wire.PartKey{Class: wire.FolderPart, Text: folder})
	}
	for _, key := range r.newKeys.All() {
		keyed, _ := r.newKeys.Get(key)
		a.keys.Add(key, keyed)
		a.note(wire.PartKey{Class: wire.KeyPart, Text: key})
	}
	a.expireKeys()
	for _, intent := range r.intents {
		a.intend(intent)
	}
	if r.exit {
		a.Ended = s.now
	} else if r.moveTo != "" {
		a.MoveTo = r.moveTo
		a.saveHeader()
	}
	for results := r.results; len(results) > 0; {
		count := min(len(results), len(a.inbox.Waiting(router.Steps)[0].Messages))
		a.finish(router.Steps, results[:count:count])
		results = results[count:]
	}
	if r.exit {
		a.end()
	}
	a.rewatch()
}

func (a *agent) intend(intent agentrt.Intent) {
	s := a.n.s
	p := &router.Pending{Message: router.Message{Durable: true, Body: intent.Body}, Mode: s.cfg.Route}
	if intent.Ask {
		p.Op = router.OpAsk
	}
	if intent.Spawn != nil {
		spawn := wire.Spawn{ID: s.nonce(), Spec: *intent.Spawn}
		spawn.Spec.On = cmp.Or(spawn.Spec.On, s.roster.name(s.self.Site))
		p.Op, p.Body = router.OpSpawn, wire.SpawnFormat.Encode(&spawn)
	}
	a.sender(intent.Agent).push(p)
}
