package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/directory/registry"
)

// generator writes a random script. Each run draws its own mix of actions, and
// leaves some out altogether: a bug that one kind of fault would mask then gets
// runs without it.
type generator struct {
	*rand.Rand
	lines    []string
	sites    int
	messages int
	level    Level
}

// The agents of a generated script. The lasting ones are never stopped, so the
// most can be asked of them.
var (
	lasting = []string{"x", "y"}
	passing = []string{"t", "m"}
)

// generatedSites bounds a generated cluster.
const generatedSites = 9

// Level is how a generated script protects its agents x and t, and how its peers
// inform. The zero value leaves both to the seed.
type Level struct {
	Protect agentrt.Protection
	// Replicas counts the host too, for guards as well. Zero is 3.
	Replicas int
	// Pinned gives a quorum as many fixed witnesses as it may have.
	Pinned bool
	Inform registry.InformMode
}

// options is the level as a spawn command has it.
func (l Level) options() string {
	switch {
	case l.Protect == agentrt.Guarded:
		return fmt.Sprintf("protect=guarded guards=%d", l.Replicas-1)
	case l.Protect != agentrt.Quorum:
		return ""
	case l.Pinned:
		return fmt.Sprintf("protect=quorum replicas=%d witness=%s", l.Replicas, "b,c,d"[:l.Replicas-2])
	default:
		return fmt.Sprintf("protect=quorum replicas=%d", l.Replicas)
	}
}

// Generate writes the script that belongs to a seed.
func Generate(seed uint64, level Level) []string {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 2))}
	if level.Protect == "" {
		level.Protect = pick(g, agentrt.Disk, agentrt.Disk, agentrt.Guarded, agentrt.Quorum)
		level.Replicas, level.Pinned = pick(g, 3, 3, 5), g.IntN(3) == 0
	}
	n := 1 + g.IntN(3)
	if g.sites = 1 + g.IntN(7); level.Protect.Replicated() {
		level.Replicas = cmp.Or(level.Replicas, 3)
		g.sites, n = min(level.Replicas+g.IntN(4), generatedSites), level.Replicas-g.IntN(2)
	}
	g.level = level
	route := pick(g, "failover", "failover", "flood", "simple")
	// The mode is drawn even if it is fixed, so that the rest of the script is the same.
	inform := cmp.Or(level.Inform, pick(g, registry.InformLazy, registry.InformLazy, registry.InformEager, registry.InformOff))
	g.line("cluster sites=%d n=%d route=%s inform=%s recovery=%v optimistic=%v %s", g.sites, n, route, inform, g.IntN(2) == 0, g.IntN(4) == 0,
		pick(g, "", "", "limits=small"))
	g.line("spawn %s x %s", g.peer(), level.options())
	g.line("spawn %s y %s", g.peer(), pick(g, "", level.options()))
	g.line("spawn %s t %s", g.peer(), level.options())
	g.line("spawn %s m protect=memory", g.peer())
	g.line("settle")

	actions := []struct {
		weight int
		do     func()
	}{
		{30, g.send}, {8, g.command}, {4, g.burst}, {4, g.retry}, {14, g.move}, {8, g.churn}, {2, g.race},
		{5, g.crash}, {1, g.blackout}, {3, g.partition}, {2, g.pause}, {3, g.weather}, {1, g.skew}, {2, g.slow}, {2, g.join}, {3, g.trap},
		{2, g.drain}, {1, g.forget}, {1, g.restore}, {4, g.locate}, {2, g.upgrade}, {2, g.launch},
		{3, g.outage}, {1, g.fatal}, {3, g.interview},
	}
	var deck []func()
	for i, action := range actions {
		for range action.weight * pick(g, 1-min(i, 1), 1, 1, 3) {
			deck = append(deck, action.do)
		}
	}
	groups := g.groupActions(seed)
	for range 30 + g.IntN(120) {
		pick(g, deck...)()
		g.wait()
		groups()
	}
	return withDiskTrouble(seed, g.sites, withDisasters(seed, g.lines))
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) line(format string, args ...any) {
	g.lines = append(g.lines, strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (g *generator) peer() string { return string(rune('a' + g.IntN(g.sites))) }

func (g *generator) agent() string { return pick(g, pick(g, lasting, lasting, passing)...) }

func (g *generator) id() string {
	g.messages++
	return fmt.Sprint("m", g.messages)
}

// span draws a time whose scale is uniform from 100 µs to most: the races of
// interest are at every scale.
func (g *generator) span(most time.Duration) time.Duration {
	for {
		if d := 100 * time.Microsecond << g.IntN(20); d <= most {
			return (d/2 + time.Duration(g.Int64N(int64(d/2)))).Round(10 * time.Microsecond)
		}
	}
}

func (g *generator) wait() {
	if g.IntN(4) > 0 {
		g.line("wait %v", g.span(pick(g, 10*time.Millisecond, time.Second, time.Second, time.Minute)))
	}
}

func (g *generator) manner() string {
	return pick(g, "", "", "async=true", "async=true", "route=flood", "route=simple", "pad=70000 async=true", "delay="+g.span(time.Minute).String(), "spawn=true", "timeout="+g.span(10*time.Second).String())
}

func (g *generator) send() { g.line("send %s %s %s %s", g.peer(), g.agent(), g.id(), g.manner()) }

func (g *generator) burst() {
	peer, agent := g.peer(), g.agent()
	for range 2 + g.IntN(6) {
		g.line("send %s %s %s %s", peer, agent, g.id(), g.manner())
		g.line("wait %v", g.span(time.Millisecond))
	}
}

// command has an agent act for itself.
func (g *generator) command() {
	agent := g.agent()
	var words []string
	for range 1 + g.IntN(3) {
		words = append(words, pick(g, "send:"+g.agent(), "ask:"+g.agent(), "go:"+g.peer(), "go:"+g.peer(), "spawn:t", "send:nobody", "fail", "hang", "flaky",
			fmt.Sprintf("after:%d:%v", g.IntN(2), g.span(time.Minute)), "cancel:0"))
	}
	if g.IntN(4) == 0 {
		words = append(words, "checkpoint")
	}
	if agent == "t" && g.IntN(3) == 0 {
		words = append(words, "exit")
	}
	g.line("send %s %s %s %s %s", g.peer(), agent, g.id(), strings.Join(words, " "), g.manner())
}

// outage has messages fail for a while, among others that do not.
func (g *generator) outage() {
	g.line("outage %v", g.span(pick(g, 2*time.Second, time.Minute)))
	peer, agent := g.peer(), g.agent()
	for range 2 + g.IntN(8) {
		more := pick(g, "", "", "flaky", "flaky", "flaky ask:"+g.agent(), "flaky after:0:1ms", pick(g, "broken", "flaky send:"+g.agent()))
		g.line("send %s %s %s %s %s", peer, agent, g.id(), more, pick(g, "async=true", "async=true", g.manner()))
		g.line("wait %v", g.span(pick(g, time.Millisecond, time.Second)))
	}
	if g.IntN(8) == 0 {
		g.line("aside %s %s", g.peer(), agent)
	}
}

func (g *generator) fatal() {
	if g.IntN(3) == 0 {
		g.line("send %s %s %s fatal %s", g.peer(), g.agent(), g.id(), g.manner())
	}
}

// interview has one agent ask another several times, while either may move.
func (g *generator) interview() {
	asker, ask := g.agent(), " ask:"+g.agent()
	for range 1 + g.IntN(3) {
		g.line("send %s %s %s%s %s", g.peer(), asker, g.id(), strings.Repeat(ask, 1+g.IntN(3)), pick(g, "", "go:"+g.peer()))
		g.line("wait %v", g.span(10*time.Millisecond))
	}
}

// retry sends one message through several peers, under one key.
func (g *generator) retry() {
	agent, id := pick(g, lasting...), g.id()
	for range 2 + g.IntN(2) {
		g.line("send %s %s %s key=%s timeout=%v", g.peer(), agent, id, id, g.span(10*time.Second))
		g.wait()
	}
}

func (g *generator) move() {
	g.line("move %s %s %s", g.peer(), g.agent(), pick(g, g.peer(), g.peer(), g.peer(), "zone:0"))
}

func (g *generator) locate() { g.line("locate %s %s", g.peer(), g.agent()) }

func (g *generator) upgrade() { g.line("upgrade %s %s v%d", g.peer(), g.agent(), g.IntN(3)) }

// launch sends a courier through 20 steps. Its peers may all leave, so most steps
// can be done in either zone as a last resort.
func (g *generator) launch() {
	steps := make([]string, 20)
	for i := range steps {
		steps[i] = g.peer() + pick(g, ","+g.peer(), "") + pick(g, ",zone:0,zone:1", ",zone:1,zone:0", ",zone:1,zone:0", "?")
	}
	agent := pick(g, "j", "k")
	g.line("launch %s %s %s protect=%s %s", g.peer(), agent, strings.Join(steps, " "),
		pick(g, g.level.Protect, g.level.Protect, agentrt.Quorum, agentrt.Memory), pick(g, "", "", "home=h every=3"))
	// The journey is over in a moment, unless something gets in its way.
	for range g.IntN(8) {
		g.line("wait %v", g.span(50*time.Millisecond))
		pick(g, g.crash, g.crash, g.pause, g.partition, g.weather)()
	}
	if g.IntN(8) == 0 {
		g.line("stop %s %s", g.peer(), agent)
	}
}

func (g *generator) churn() {
	agent := pick(g, passing...)
	if g.IntN(3) > 0 {
		g.line("stop %s %s", g.peer(), agent)
		g.wait()
	}
	g.line("spawn %s %s on=%s", g.peer(), agent, g.peer())
}

func (g *generator) race() {
	agent := pick(g, "t", "x", "r", "s")
	for range 2 + g.IntN(3) {
		g.line("spawn %s %s on=%s", g.peer(), agent, g.peer())
	}
}

func (g *generator) crash() {
	peer := g.peer()
	g.line("crash %s commit=%s", peer, pick(g, "kept", "lost"))
	if g.IntN(3) == 0 {
		peer = g.peer()
	}
	g.wait()
	g.line("restart %s %s", peer, pick(g, "", "", "", "", "", "", "kinds=none"))
}

func (g *generator) blackout() {
	for i := range g.sites {
		g.line("crash %c commit=%s", 'a'+i, pick(g, "kept", "lost"))
	}
	for _, i := range g.Perm(g.sites) {
		g.line("restart %c", 'a'+i)
		g.wait()
	}
}

func (g *generator) partition() {
	g.line("%s", pick(g, "mend", "mend", "cut "+g.peer()+" "+g.peer(), "split "+g.peer(), "split "+g.peer()+" "+g.peer()))
}

func (g *generator) pause() { g.line("pause %s %v", g.peer(), g.span(time.Minute)) }

func (g *generator) weather() {
	g.line("net loss=%v repeat=%v straggle=%v delay=%v sync=%v step=%v",
		pick(g, 0, 0, 0.02, 0.1, 0.3), pick(g, 0, 0.05, 0.3), pick(g, 0, 0.01, 0.1),
		g.span(time.Second), g.span(200*time.Millisecond), g.span(200*time.Millisecond))
}

func (g *generator) skew() { g.line("skew %s %s%v", g.peer(), pick(g, "", "-"), g.span(time.Minute)) }

func (g *generator) slow() { g.line("slow %s %v", g.peer(), pick(g, 0, g.span(time.Second))) }

func (g *generator) join() {
	for range 1 + g.IntN(3) {
		if g.sites < generatedSites {
			g.line("join %s", g.peer())
			g.sites++
		}
	}
}

func (g *generator) drain() {
	peer := g.peer()
	if g.IntN(3) > 0 {
		g.line("drain %s leave=%v", peer, g.IntN(2) == 0)
		return
	}
	g.line("shutdown %s handover=true", peer)
	g.wait()
	g.line("restart %s", peer)
}

func (g *generator) forget() {
	peer := g.peer()
	g.line("%s", pick(g, "crash "+peer+" commit=kept", "crash "+peer+" commit=lost", "shutdown "+peer))
	g.wait()
	g.line("forget %s", peer)
}

// restore copies the folders of one peer, of some or of all, in turn. It lets a little
// happen, and mostly calms the cluster before it puts them back.
func (g *generator) restore() {
	order := g.Perm(g.sites)[:pick(g, 1, 1, 1+g.IntN(g.sites), g.sites)]
	set := make([]string, len(order))
	if len(set) > 1 {
		g.calm()
	}
	for i, peer := range order {
		set[i] = string(rune('a' + peer))
		stopped := g.IntN(2) == 0
		if stopped {
			g.line("shutdown %s", set[i])
		}
		g.line("backup %s", set[i])
		if stopped {
			g.wait()
			g.line("restart %s", set[i])
		}
		for range 1 + g.IntN(6/len(set)+1) {
			pick(g, g.send, g.move, g.move, g.churn, g.command)()
			g.wait()
		}
		g.line("wait 1.5s")
	}
	g.calm()
	g.move()
	g.wait()
	for _, peer := range set {
		g.line("crash %s", peer)
	}
	if g.IntN(3) == 0 {
		pick(g, g.partition, g.pause, g.weather, g.trap, g.outOfTurn)()
	}
	g.line("restore %s", strings.Join(set, " "))
	for _, peer := range set {
		g.line("restart %s", peer)
	}
}

// outOfTurn has a restored peer be the first to start.
func (g *generator) outOfTurn() {
	for i := range g.sites {
		g.line("crash %c", 'a'+i)
	}
}

func (g *generator) calm() {
	g.lines = append(g.lines, "mend", "release", "net")
	for i := range g.sites {
		g.line("restart %c", 'a'+i)
		g.line("slow %c 0s", 'a'+i)
	}
	g.line("wait 3s")
}

// trap starves one step of the protocol for a while, which chance seldom does.
func (g *generator) trap() {
	if g.IntN(2) == 0 {
		g.line("release")
		return
	}
	g.line("%s %s %s %s", pick(g, "hold", "hold", "drop"), pick(g, "*", g.peer()), pick(g, "*", g.peer()),
		pick(g, "Batch", "Receipt", "Receipt", "Ack", "AckStored", "Image", "Verdict", "Found", "Propose", "Vote", "Create", "Register", "Handover", "Settled", "Outcome"))
}
