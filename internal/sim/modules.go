package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/agentrt/code"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/site"
	"github.com/fpnode/fpnode/internal/wire"
)

// library stands in for a peer's modules. Each of them is the ledger, but takes time
// to fetch from a peer that has it, and to compile after each start.
type library struct {
	p     *peer
	codes map[string]*code.Code
}

// Find implements code.Modules.
func (l *library) Find(kind string, _ addmemory.Site) code.Code {
	p := l.p
	if l.codes[kind] == nil {
		l.codes[kind] = &code.Code{Held: p.modules[kind]}
		p.later(p.between(0, 100*time.Millisecond), func() { l.fetch(kind) })
	}
	return *l.codes[kind]
}

func (l *library) fetch(kind string) {
	p, w, code := l.p, l.p.w, l.codes[kind]
	code.Held = slices.ContainsFunc(w.peers, func(q *peer) bool { return q.modules[kind] && q.running() && (q == p || !w.cut[link{q, p}]) })
	code.Held = code.Held && (!p.full || p.modules[kind])
	if p.modules[kind] = p.modules[kind] || code.Held; code.Held {
		p.later(p.between(0, 300*time.Millisecond), func() { l.compile(kind) })
	} else {
		code.Err = fault.New(fault.UnknownKind, "no peer that can be reached has the module, or there is no room for it")
		p.later(time.Second, func() {
			if l.codes[kind] == code {
				delete(l.codes, kind)
			}
		})
	}
	p.step(site.Fetched{Kind: kind})
}

func (l *library) compile(kind string) {
	p, code := l.p, l.codes[kind]
	if p.plain {
		code.Err = fault.New(fault.UnknownKind, "WebAssembly is off")
	} else if code.Kind = p.w.ledger; p.w.recovering {
		code.Recovery = p.w.ledger
	}
	p.step(site.Fetched{Kind: kind})
}

// upgrade uploads a module to a peer, and gives it to an agent.
func (c *command) upgrade() {
	kind := code.ModulePrefix + c.arg(2)
	if p := c.peer(0); p != nil && p.up() {
		p.modules[kind] = true
	}
	c.call(site.Upgrade{Kind: kind})
}

// library leaves a peer no room for another module, or gives it some again.
func (c *command) library() {
	full := c.option("full", "") == "true"
	c.atPeer(func(p *peer) { p.full = full })
}

// inspectCode requires that a site has the code of whatever it stores.
func (w *world) inspectCode(p *peer, name string, r *wire.Record) {
	var kinds []string
	for _, a := range r.Agents {
		if a.Ended.IsZero() {
			kinds = append(kinds, a.Kind)
		}
	}
	if r.Replica != nil {
		kinds = append(kinds, r.Replica.Kind)
	}
	for _, kind := range kinds {
		if strings.HasPrefix(kind, code.ModulePrefix) && !p.modules[kind] {
			w.failf("holds-code", "peer %s stores agent %s without its module %s", p.name, name, kind)
		}
	}
}
