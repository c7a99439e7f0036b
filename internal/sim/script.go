package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/internal/members"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/router"
)

// A script has one command a line, and comments after #. Peers are a, b, c and
// so on. A command that makes no sense when its turn comes, such as a call at a
// peer that is down, does nothing, so any line can be cut from a script.
//
//	cluster sites=5 n=3 route=failover inform=lazy recovery=true optimistic=true limits=small    (first)
//	spawn PEER AGENT on=PEER|zone=0 protect=disk guards=2 replicas=3 witness=PEER,PEER timeout=5s
//	send PEER AGENT ID [send:AGENT go:PEER ...] async=true route=MODE key=K trace=true pad=BYTES
//	     delay=DURATION spawn=true
//	move PEER AGENT TO|zone:0 | stop PEER AGENT | locate PEER AGENT | recover PEER AGENT
//	protect PEER AGENT LEVEL guards=2 replicas=3 witness=PEER,PEER
//	outage DURATION | failing | aside PEER AGENT
//	upgrade PEER AGENT MODULE | library PEER full=true
//	launch PEER AGENT STEP... protect=quorum home=AGENT every=1 timeout=DURATION | journey PEER AGENT
//	wait DURATION | settle                            (until every call is answered)
//	crash PEER commit=kept | shutdown PEER handover=true | restart PEER kinds=none | pause PEER DURATION
//	skew PEER DURATION | slow PEER DURATION (each sync)
//	stall DURATION PEER... | disk PEER ok|full|exhausted
//	join SPONSOR | drain PEER leave=true | forget PEER | backup PEER | restore PEER... gap=0s (between their starts)
//	snapshot [PEER...] | disaster partial=true trust=true gap=0s (a backup's holds; its close and restore)
//	cut FROM TO | split PEER... | mend
//	net loss=0.1 repeat=0.1 straggle=0.01 delay=1ms sync=1ms step=100us
//	hold FROM TO FRAME | drop FROM TO FRAME | release (* matches any)
//	tables AGENT
type command struct {
	w       *world
	line    string
	args    []string
	options map[string]string
	err     error
}

var commands map[string]func(*command)

func init() {
	commands = map[string]func(*command){
		"cluster": (*command).cluster, "spawn": (*command).spawn, "send": (*command).send,
		"move": func(c *command) {
			c.call(site.Move{To: strings.Replace(c.arg(2), ":", "=", 1)})
		},
		"stop":   func(c *command) { c.call(site.Stop{}) },
		"locate": func(c *command) { c.call(site.Locate{}) },
		"recover": func(c *command) {
			c.w.mortal[c.arg(1)] = true
			c.w.damage(c.arg(1), 0)
			c.call(site.Recover{})
		},
		"protect": (*command).protect, "upgrade": (*command).upgrade, "library": (*command).library, "launch": (*command).launch, "journey": (*command).journey,
		"wait":   func(c *command) { c.w.runFor(c.duration(c.arg(0), 0)) },
		"settle": func(c *command) { c.w.runUntil(patience, func() bool { return len(c.w.calls) == 0 }) },

		"crash": (*command).crash, "restart": (*command).restart, "pause": (*command).pause,
		"skew": (*command).skew, "slow": (*command).slow, "join": func(c *command) { c.atRunningPeer(c.w.join) },
		"drain": (*command).drain, "forget": func(c *command) { c.atPeer(c.w.forget) }, "restore": (*command).restore,
		"backup": func(c *command) { c.atPeer(c.w.backUp) }, "shutdown": (*command).shutDown,
		"outage": func(c *command) { c.w.outage = c.w.now + c.duration(c.arg(0), 0) }, "failing": (*command).failing, "aside": (*command).setAside,
		"cut": (*command).cut, "split": (*command).split, "mend": (*command).mend, "net": (*command).net,
		"hold": func(c *command) { c.trap(false) }, "drop": func(c *command) { c.trap(true) },
		"stall": (*command).stallDisks, "disk": (*command).fillDisk,
		"release": func(c *command) { c.w.release() },
		"tables":  (*command).tables,

		"snapshot": (*command).snapshot, "disaster": (*command).disaster,
	}
}

// execute runs one line of a script.
func (w *world) execute(line string) error {
	line, _, _ = strings.Cut(line, "#")
	words := strings.Fields(line)
	if len(words) == 0 {
		return nil
	}
	c := &command{w: w, line: strings.Join(words, " "), options: map[string]string{}}
	for _, word := range words[1:] {
		if key, value, found := strings.Cut(word, "="); found {
			c.options[key] = value
		} else {
			c.args = append(c.args, word)
		}
	}
	switch do := commands[words[0]]; {
	case do == nil:
		c.err = errors.New("no such command")
	case (words[0] == "cluster") != (len(w.peers) == 0):
		c.err = errors.New("a script begins with its one cluster command")
	default:
		do(c)
	}
	for key := range c.options {
		c.err = errors.Join(c.err, fmt.Errorf("no option %q", key))
	}
	if c.err != nil {
		return fmt.Errorf("%q: %w", c.line, c.err)
	}
	return nil
}

func (c *command) arg(i int) string {
	if i >= len(c.args) {
		c.err = errors.New("too few arguments")
		return ""
	}
	return c.args[i]
}

// option takes an option, so that those left over can be refused.
func (c *command) option(key, otherwise string) string {
	value, found := c.options[key]
	if !found {
		return otherwise
	}
	delete(c.options, key)
	return value
}

func (c *command) duration(text string, otherwise time.Duration) time.Duration {
	if text == "" {
		return otherwise
	}
	d, err := time.ParseDuration(text)
	c.err = errors.Join(c.err, err)
	return d
}

func (c *command) number(key, otherwise string, least, most float64) float64 {
	x, err := strconv.ParseFloat(c.option(key, otherwise), 64)
	if err != nil || !(x >= least && x <= most) {
		c.err = fmt.Errorf("%s must be a number from %v to %v", key, least, most)
		return least
	}
	return x
}

func (c *command) peer(i int) *peer { return c.w.named(c.arg(i)) }

// named is nil if no member has that name.
func (w *world) named(name string) *peer {
	if at := slices.IndexFunc(w.peers, func(p *peer) bool { return p.name == name }); at >= 0 {
		return w.peers[at]
	}
	return nil
}

func (c *command) atPeer(do func(*peer)) {
	if p := c.peer(0); p != nil {
		do(p)
	}
}

func (c *command) drain() {
	leave := c.option("leave", "") == "true"
	c.atRunningPeer(func(p *peer) { c.w.drain(p, leave) })
}

func (c *command) shutDown() {
	if c.option("handover", "") == "true" {
		c.atRunningPeer(c.w.handOver)
	}
	c.atRunningPeer(c.w.shutDown)
}

func (c *command) atRunningPeer(do func(*peer)) {
	if p := c.peer(0); p != nil && p.running() {
		do(p)
	}
}

func (c *command) restore() {
	c.w.restore(slices.DeleteFunc(slices.Clone(c.w.peers), func(p *peer) bool { return !slices.Contains(c.args, p.name) }), c.duration(c.option("gap", ""), 0))
}

func (c *command) cluster() {
	w := c.w
	if c.option("limits", "") == "small" {
		w.bounds = smallBounds
	}
	w.redundancy = int(c.number("n", "3", 1, 16))
	w.route, w.inform = router.Mode(c.option("route", "failover")), registry.InformMode(c.option("inform", "lazy"))
	w.recovering, w.optimistic = c.option("recovery", "") == "true", c.option("optimistic", "") == "true"
	w.found(int(c.number("sites", "5", 1, SitesMax)))
}

// found starts a cluster, and lets it settle.
func (w *world) found(sites int) {
	var members []members.Member
	for range sites {
		members = append(members, w.addPeer().member())
	}
	for _, p := range w.peers {
		p.members = members
		p.start()
	}
	for w.runFor(time.Second); w.violation == nil && w.now < w.lastFrame+w.timing.ResendMax*3/2; {
		w.runFor(time.Second)
	}
}

func (c *command) call(op site.Operation) {
	r := site.Request{Name: c.arg(1), Op: op}
	timeout := c.duration(c.option("timeout", ""), 5*time.Second)
	if p := c.peer(0); p != nil && c.err == nil {
		c.w.request(p, r, timeout, c.line)
	}
}

func (c *command) spawn() {
	spec := c.w.spec(c.arg(1), c.protection(c.option("protect", "disk")))
	spec.On = c.option("on", "")
	c.call(site.Spawn{Spec: spec})
}

// spec is how to spawn a name. The oracle must know when a step commits, so a name
// keeps the protection that it was first given.
func (w *world) spec(name string, first agentrt.Spec) agentrt.Spec {
	if _, found := w.specs[name]; !found {
		first.Kind, first.Protect, first.Optimistic = ledgerKind, cmp.Or(first.Protect, agentrt.Disk), w.optimistic
		w.specs[name] = first
	}
	spec := w.specs[name]
	spec.Witnesses = slices.DeleteFunc(slices.Clone(spec.Witnesses), func(name string) bool { return w.named(name) == nil })
	return spec
}

func (c *command) send() {
	c.arg(2)
	for _, word := range c.args {
		if child, found := strings.CutPrefix(word, "spawn:"); found {
			c.w.spec(child, agentrt.Spec{})
		}
	}
	var spec agentrt.Spec
	if c.option("spawn", "") == "true" {
		spec = c.w.spec(c.arg(1), spec)
	}
	padding := strings.Repeat(" ", int(c.number("pad", "0", 0, 1<<20)))
	c.call(&site.Send{
		Body: []byte(strings.Join(c.args[min(2, len(c.args)):], " ") + padding), Key: c.option("key", ""), Route: router.Mode(c.option("route", "")),
		Async: c.option("async", "") == "true", Trace: c.option("trace", "") == "true",
		Delay: c.duration(c.option("delay", ""), 0), Spawn: spec,
	})
}

func (c *command) crash() {
	keep := c.option("commit", "lost") == "kept"
	if p := c.peer(0); p != nil && p.up() {
		p.crash(keep)
		c.w.watchLinks()
	}
}

func (c *command) restart() {
	plain := c.option("kinds", "") == "none"
	if p := c.peer(0); p != nil && !p.up() {
		p.plain = plain
		p.restart()
	}
}

func (c *command) pause() {
	length := c.duration(c.arg(1), 0)
	if p := c.peer(0); p != nil && p.running() {
		p.thaw = c.w.now + length
		c.w.watchLinks()
		c.w.after(length, c.w.watchLinks)
	}
}

func (c *command) skew() {
	skew := c.duration(c.arg(1), 0)
	c.atPeer(func(p *peer) { p.setSkew(skew) })
}

func (c *command) slow() {
	slow := c.duration(c.arg(1), 0)
	c.atPeer(func(p *peer) { p.slow = slow })
}

func (c *command) cut() {
	if from, to := c.peer(0), c.peer(1); from != nil && to != nil {
		c.w.cut[link{from, to}] = true
		c.w.watchLinks()
	}
}

func (c *command) split() {
	for _, from := range c.w.peers {
		for _, to := range c.w.peers {
			if slices.Contains(c.args, from.name) != slices.Contains(c.args, to.name) {
				c.w.cut[link{from, to}] = true
			}
		}
	}
	c.w.watchLinks()
}

func (c *command) mend() {
	clear(c.w.cut)
	c.w.watchLinks()
}

func (c *command) net() {
	w, healthy := c.w, newNetwork()
	w.loss, w.repeat, w.straggling = c.number("loss", "0", 0, 1), c.number("repeat", "0", 0, 0.9), c.number("straggle", "0", 0, 1)
	w.delay = c.duration(c.option("delay", ""), healthy.delay)
	w.syncTime = c.duration(c.option("sync", ""), healthy.syncTime)
	w.stepTime = c.duration(c.option("step", ""), healthy.stepTime)
}

func (c *command) trap(drop bool) {
	c.w.traps = append(c.w.traps, &trap{link: link{c.peer(0), c.peer(1)}, frame: strings.TrimPrefix(c.arg(2), "*"), drop: drop})
}

func (c *command) tables() {
	w := c.w
	for _, p := range w.peers {
		if !p.up() {
			w.logf("  %s: down", p.name)
			continue
		}
		t := p.site.Tables(c.arg(0))
		line := "  " + p.name + ": mob=" + t.Mob.String()
		if t.Present {
			line += " here"
		}
		for i, m := range []addmemory.Memory{t.Loc, t.Pres, t.Ack} {
			if len(m) > 0 {
				line += " " + [...]string{"loc", "pres", "ack"}[i] + "=" + w.describeMemory(m)
			}
		}
		w.logf("%s", line)
	}
}

func (w *world) describeMemory(m addmemory.Memory) string {
	entries := make([]string, len(m))
	for i, e := range m {
		entries[i] = w.name(e.Site) + "@" + e.Counter.String()
	}
	return strings.Join(entries, ",")
}

func (w *world) describe(c *call) string {
	switch r := c.result; {
	case r.Fault != nil:
		return string(r.Fault.Code)
	case r.Agent != nil:
		text := "on " + w.name(r.Agent.Host) + " at " + r.Agent.Counter.String()
		for i, witness := range r.Agent.Witnesses {
			text += [...]string{" with ", ","}[min(i, 1)] + w.name(witness)
		}
		if r.Agent.Short > 0 {
			text += fmt.Sprintf(", %d short", r.Agent.Short)
		}
		return text
	case c.async():
		return "accepted"
	case is[*site.Send](c):
		text := fmt.Sprintf("step %s on %s", r.Reply, w.name(r.Host))
		for i, hop := range r.Path {
			text += [...]string{" via ", ","}[min(i, 1)] + w.name(hop)
		}
		return text
	default:
		return "done"
	}
}
