package sim

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/audit"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
	"github.com/fpnode/fpnode/spec"
)

// oracle is what an onlooker knows of a run.
type oracle struct {
	calls    map[uint64]*call
	lastCall uint64
	messages map[string]*message
	sent     []*message
	// steps are those of the run that is being executed.
	steps []*step
	lineage
	levels
	// purposes says what each step ID was used for, and stepIDs has the ID for each cause.
	purposes, stepIDs map[string]string
	// hung is set if its handler would never have returned, and died if it killed the process.
	hung, died bool
	failures
	// totals is the committed steps of each life, and stepped when the last of them was.
	totals  map[string]int
	stepped map[string]time.Duration

	// granted is the names that were spawned; mortal, those that may have ended.
	granted, mortal map[string]bool
	// damaged is those that have forked, or were on a disk that was given up or put back.
	damaged map[string]bool
	risks   map[string]risk
	// ended is the births that were stopped.
	ended  map[birth]bool
	births map[birth]bool
	// unended is the names whose end some restored copies have not heard of.
	unended map[string]bool
	// histories has the site of each stay of each name.
	histories map[string]map[addmemory.Counter]addmemory.Site
	// stored mirrors the disks' records, by name.
	stored map[string]map[*peer]*wire.Record
	// located is the latest stay that any caller has been told of.
	located map[string]addmemory.Counter
	// handedOver is the IDs of the dead letters that may be stored a second time.
	handedOver map[string]bool
	// unchecked spares a large cluster the invariants at every commit.
	unchecked bool
}

type birth struct {
	name   string
	number uint64
}

type message struct {
	spec.Message
	agent string
	// sender is set if an agent sent it.
	sender string
	// number is its place among all messages.
	number int
	// forsaken is set if what held it was given up.
	forsaken bool
	// attempts counts the calls that carried it, and denials those that did not run.
	attempts, denials          int
	called, effected, answered time.Duration
}

type call struct {
	site.Request
	peer *peer
	// line is the command that made it, if any.
	line    string
	message *message
	// granted is set if the agent was known to exist when the call began.
	granted bool
	// located is the latest stay that was known then.
	located addmemory.Counter
	// orders and unsettled are the levels' counts just after an order to change the level.
	orders, unsettled int
	began             time.Duration
	result            *engine.Result
}

func newOracle() oracle {
	return oracle{
		calls: map[uint64]*call{}, messages: map[string]*message{}, totals: map[string]int{},
		granted: map[string]bool{}, mortal: map[string]bool{}, births: map[birth]bool{},
		purposes: map[string]string{}, stepIDs: map[string]string{},
		lineage: newLineage(), levels: newLevels(), located: map[string]addmemory.Counter{},
		failures: newFailures(), stepped: map[string]time.Duration{}, risks: map[string]risk{},
		damaged: map[string]bool{}, ended: map[birth]bool{}, unended: map[string]bool{}, handedOver: map[string]bool{},
		histories: map[string]map[addmemory.Counter]addmemory.Site{}, stored: map[string]map[*peer]*wire.Record{},
	}
}

func (w *world) message(id, agent, stream string) *message {
	m := w.messages[id]
	if m == nil {
		m = &message{Message: spec.Message{ID: id, Stream: stream}, agent: agent, number: len(w.sent), called: w.now}
		w.messages[id], w.sent = m, append(w.sent, m)
	}
	return m
}

// request makes a call at a peer. One that is down or paused takes none.
func (w *world) request(p *peer, r site.Request, timeout time.Duration, line string) *call {
	c := &call{Request: r, peer: p, line: line, granted: w.granted[r.Name], located: w.located[r.Name], began: w.now}
	if !p.running() {
		c.result = &engine.Result{Fault: fault.New(fault.Unavailable, "the peer is not running")}
		return c
	}
	w.lastCall++
	c.Call, c.Deadline = w.lastCall, p.clock().Steady.Add(timeout)
	w.calls[c.Call] = c
	mayEnd := false
	switch op := r.Op.(type) {
	case *site.Send:
		words := strings.Fields(string(op.Body))
		if words[0] != "total" {
			w.track(c, op, words[0])
		}
		mayEnd = slices.Contains(words, "exit") || op.Spawn.Protect == agentrt.Memory
	case site.Spawn:
		mayEnd = op.Spec.Protect == agentrt.Memory
	case site.Protect:
		w.orderLevel(r.Name, op.Spec)
		c.orders, c.unsettled = len(w.wanted[r.Name]), w.unsettled[r.Name]
		mayEnd = op.Spec.Protect == agentrt.Memory
	case site.Stop:
		mayEnd = true
	}
	w.mortal[r.Name] = w.mortal[r.Name] || mayEnd
	p.step(new(c.Request))
	return c
}

// track follows the message that a call carries.
func (w *world) track(c *call, send *site.Send, id string) {
	order := c.peer.name + ">" + c.Name
	if send.Key != "" || send.Delay > 0 {
		order = ""
	}
	c.message = w.message(id, c.Name, order)
	c.message.attempts++
	c.message.Denied = false
	send.Traceparent = traceparentOf(id)
}

// is reports whether a call asks for an operation.
func is[Op site.Operation](c *call) bool {
	_, matches := c.Op.(Op)
	return matches
}

// async reports whether a call ends once its message is accepted.
func (c *call) async() bool {
	send, isSend := c.Op.(*site.Send)
	return isSend && (send.Async || send.Delay > 0)
}

// orphan forgets the callers of a peer that has crashed.
func (w *world) orphan(p *peer) {
	maps.DeleteFunc(w.calls, func(_ uint64, c *call) bool { return c.peer == p })
}

func (w *world) answered(r engine.Result) {
	c := w.calls[r.Call]
	if c == nil {
		w.failf("one-result", "call %d was answered twice", r.Call)
		return
	}
	delete(w.calls, r.Call)
	c.result = &r
	if c.line != "" && w.log != nil {
		w.logf("%s: %s", c.line, w.describe(c))
	}
	if r.Agent != nil && is[site.Locate](c) && c.began > w.risks[c.Name].until {
		if c.located.After(r.Agent.Counter) {
			w.failf("no-stale-read", "agent %s was found at %v, after it had been found at %v", c.Name, r.Agent.Counter, c.located)
		} else if r.Agent.Counter.After(w.located[c.Name]) {
			w.located[c.Name] = r.Agent.Counter
		}
	}
	exists := c.granted && !w.mortal[c.Name]
	switch {
	case r.Fault != nil && exists && (r.Fault.Code == fault.UnknownAgent || r.Fault.Code == fault.AgentLost):
		w.failf("name-is-kept", "agent %s exists, but peer %s was told: %v", c.Name, c.peer.name, r.Fault)
	case r.Fault == nil && is[site.Spawn](c):
		b := birth{c.Name, r.Agent.Counter.Birth}
		if exists || w.births[b] && !w.damaged[c.Name] {
			w.failf("name-is-kept", "the name %s was granted twice", c.Name)
		}
		w.births[b], w.granted[c.Name] = true, true
	case is[site.Protect](c):
		w.settleLevel(c)
	case c.message != nil:
		w.settle(c.message, c)
	}
}

func (w *world) settle(m *message, c *call) {
	switch r := c.result; {
	case r.Fault != nil:
		if m.Returned = true; !inDoubt(r.Fault) {
			m.denials++
		}
		m.Denied = m.denials == m.attempts
	case c.async():
		m.Accepted = true
	default:
		if !m.Receipted {
			m.Receipted, m.answered = true, w.now
		}
		if len(m.Effects) == 1 && !w.exempt(m) && string(r.Reply) != strconv.Itoa(m.Effects[0].Step) {
			w.failf("receipt-implies-effect", "message %s was step %d, but its reply is %q", m.ID, m.Effects[0].Step, r.Reply)
		}
	}
	w.checkMessage(m)
}

func (w *world) checkMessage(m *message) {
	if !w.exempt(m) {
		w.fail(spec.CheckMessage(&m.Message))
	}
}

// committed takes a step that no crash can now take back.
func (w *world) committed(s *step) {
	if s.decided = true; s.recovery != "" {
		w.logf("%s", s.recovery)
	}
	if m := w.messages[s.returned]; m != nil {
		m.Returned, m.Denied = true, s.denied
		w.checkMessage(m)
	}
	if s.answered != "" || s.reply != "" {
		w.checkAnswer(s)
	}
	m := w.messages[s.handled]
	if m == nil {
		if s.handled != "" && !w.damaged[s.agent] {
			w.failf("sends-follow-commit", "message %s was handled before the step that sent it was committed", s.handled)
		}
		return
	}
	m.Effects, m.effected = append(m.Effects, spec.Effect{Life: s.life, Step: s.number}), w.now
	w.checkMessage(m)
	// The first step after a risk shows how far the agent has gone back.
	r, risked := w.risks[s.agent]
	if next := w.totals[s.life] + 1; next != s.number && (!risked || w.stepped[s.life] > r.until) {
		w.failf("state-is-kept", "agent %s took step %d as its step %d", s.agent, next, s.number)
	}
	w.totals[s.life], w.stepped[s.life] = s.number, w.now
	for _, out := range s.sent {
		sent := w.message(out.id, out.to, s.agent+s.life+">"+out.to)
		sent.called = m.called
		sent.Accepted, sent.sender = true, s.agent
		if out.ask != "" {
			w.questions[out.ask] = sent
		}
		if out.timer {
			// An agent that ends takes its timers along.
			sent.Stream, sent.forsaken = "", !slices.Contains(lasting, s.agent)
		}
	}
	for _, id := range s.cancelled {
		if m := w.messages[id]; m != nil && len(m.Effects) == 0 {
			m.Returned, m.Denied = true, true
		}
	}
}

// inspect follows a commit that has reached a disk.
func (w *world) inspect(p *peer, commit []engine.Write) {
	var letters [][]byte
	for _, write := range commit {
		w.record(p.id, write.Key)
		w.record(p.id, write.Value)
		key := string(write.Key)
		switch name, isVersion := wire.ParseVersionKey(key); {
		case w.unchecked:
		case strings.HasPrefix(key, wire.RecordPrefix):
			w.inspectRecord(p, key[len(wire.RecordPrefix):], write.Value)
		case isVersion && write.Value != nil:
			w.inspectRecord(p, name, p.disk[wire.RecordPrefix+name])
		case strings.HasPrefix(key, wire.LetterPrefix) && write.Value != nil && !w.handedOver[key[len(wire.LetterPrefix):]]:
			letters = append(letters, write.Value)
		}
	}
	// A record of the same commit may decide the step that sent a letter's message.
	for _, letter := range letters {
		w.inspectLetter(letter)
	}
}

func (w *world) inspectLetter(value []byte) {
	letter, err := wire.LetterFormat.Decode(value)
	if err != nil {
		w.failf("store", "a dead letter cannot be read: %v", err)
		return
	}
	id, _, _ := strings.Cut(string(letter.Body), " ")
	if letter.Briefcase {
		id = "(a briefcase)"
		w.mortal[letter.Agent] = w.mortal[letter.Agent] || strings.Contains(letter.Reason, "so it was stopped")
	}
	code, _, _ := strings.Cut(letter.Reason, ":")
	w.logf("dead letter %s to %s: %s", id, letter.Agent, code)
	if fault.Code(code) == fault.DiskFull {
		w.failf("waits-for-room", "message %s to agent %s became a dead letter for a full disk", id, letter.Agent)
	}
	w.checkGivenUp(letter.Agent, id, letter.Reason)
	if m := w.messages[id]; m != nil {
		m.Returned = true
		if m.attempts <= 1 && !inDoubt(fault.Code(code)) && letter.Agent == m.agent {
			m.Denied = true
		}
		w.checkMessage(m)
	}
}

func (w *world) inspectRecord(p *peer, name string, value []byte) {
	record := w.mirror(p, name, value)
	if record == nil {
		return
	}
	w.inspectCode(p, name, record)
	if record.Replica != nil {
		w.inspectReplica(p, name, record.Replica)
	}
	stays := append(record.Registration.Born.Initial(w.redundancy), addmemory.Entry{Site: p.id, Counter: record.Tables.Mob})
	w.noteStays(name, slices.Concat(stays, w.virtualStays(p, name, slices.Concat(record.Tables.Ack, record.Tables.Pres))))
	for _, tombstone := range record.Registration.Tombstones {
		w.ended[birth{name, tombstone.Birth}] = true
		if !tombstone.Lost {
			w.decide(w.lastTicks[stayOf{name, w.finals[ending{birth{name, tombstone.Birth}, tombstone.Site}]}])
		}
	}
	if !slices.ContainsFunc(w.peers, func(p *peer) bool { return p.stale }) {
		w.checkDirectory(name)
	}
}

// mirror returns nil if the record cannot be read.
func (w *world) mirror(p *peer, name string, value []byte) *wire.Record {
	record, err := wire.RecordFormat.Decode(value)
	if err == nil {
		err = record.Overtake(p.disk[wire.VersionKey(name)])
	}
	if err != nil {
		w.failf("store", "the record of %s cannot be read: %v", name, err)
		return nil
	}
	if w.stored[name] == nil {
		w.stored[name], w.histories[name] = map[*peer]*wire.Record{}, map[addmemory.Counter]addmemory.Site{}
	}
	w.stored[name][p] = record
	return record
}

func (w *world) noteStays(name string, stays addmemory.Memory) {
	for _, e := range stays {
		if _, known := w.histories[name][e.Counter]; !known {
			w.histories[name][e.Counter] = e.Site
		}
	}
}

// inspectRegister follows recruits that came and went between two of their host's commits.
func (w *world) inspectRegister(host *peer, r *wire.Register) {
	if len(r.Pointers) > 0 && r.Pointers[0].Site == host.id && w.histories[r.Name] != nil {
		w.noteStays(r.Name, w.virtualStays(host, r.Name, r.Pointers[1:]))
	}
}

// virtualStays is the visits by which a host has just recruited sites, each with
// the host's own stay before it.
func (w *world) virtualStays(p *peer, name string, remembered addmemory.Memory) (stays addmemory.Memory) {
	for _, e := range remembered {
		if _, known := w.histories[name][e.Counter]; !known && w.inform != registry.InformOff {
			before := e.Counter
			before.Moves--
			stays = append(stays, e, addmemory.Entry{Site: p.id, Counter: before})
		}
	}
	return stays
}

// checkDirectory judges the disks, not the memories: only what is synced can
// have been revealed, so the disks always make a consistent snapshot.
func (w *world) checkDirectory(name string) {
	all := audit.Reading{N: w.redundancy, Stored: make([]audit.Stored, len(w.peers)), Consistent: true, Overstrained: w.damaged[name]}
	// A live cluster is checked without a history, and must raise no false alarm.
	if w.seed%4 != 0 && !w.damaged[name] {
		all.History = w.histories[name]
	}
	sites := make([]addmemory.Site, len(w.peers))
	for i, p := range w.peers {
		sites[i], all.Stored[i].ID = p.id, p.id
		if record := w.stored[name][p]; record != nil {
			all.Stored[i] = audit.FromRecord(p.id, record)
		}
		all.Stored[i].Failed = !p.up()
		all.Stored[i].Doubted = all.Stored[i].Doubted || w.unended[name]
		all.Unsettled = all.Unsettled || !p.settled()
	}
	if w.inform == registry.InformOff {
		for _, host := range w.histories[name] {
			if !slices.Contains(sites, host) {
				all.Departed = append(all.Departed, host)
			}
		}
	}
	all.Registrars, all.InformOff = directory.Registrars(name, sites, w.redundancy), w.inform == registry.InformOff
	if violations, _ := all.Check(); len(violations) > 0 {
		violations[0].Detail = "agent " + name + ": " + violations[0].Detail
		w.fail(violations[0])
	}
}

// settled reports whether a peer's disk has only the present view.
func (p *peer) settled() bool {
	views, err := wire.ViewsFormat.Decode(p.disk[wire.ViewsKey])
	return err == nil && len(views.List) == 1 && slices.EqualFunc(views.List[0].Members, p.w.peers, func(id addmemory.Site, q *peer) bool { return id == q.id })
}
