package httpapi

import (
	"net/http"
	"runtime"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/node"
)

type ticketAnswer struct {
	Ticket string `json:"ticket"`
}

type statsAnswer struct {
	node.Stats
	Keys int `json:"keys,omitempty"`
}

type peersAnswer struct {
	Peers []node.Peer `json:"peers"`
	Next  string      `json:"next,omitempty"`
}

func (a *api) info(x *exchange) error { return x.writeJSON(http.StatusOK, a.node.Info()) }

func (a *api) ticket(x *exchange) error {
	return x.writeJSON(http.StatusOK, ticketAnswer{a.node.Ticket()})
}

func (a *api) stats(x *exchange) (err error) {
	keys := x.query.flag("keys")
	if x.query.err != nil {
		return x.query.err
	}
	var answer statsAnswer
	if keys {
		if answer.Keys, err = a.node.CountKeys(x.ctx); err != nil {
			return err
		}
		// Whoever asks for keys is looking for a leak, which garbage would hide.
		runtime.GC()
	}
	if answer.Stats, err = a.node.Stats(); err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, answer)
}

func (a *api) check(x *exchange) error {
	report, err := a.node.Check(x.ctx, x.query.values.Get("agent"))
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, report)
}

func (a *api) peers(x *exchange) error {
	page := x.query.page()
	if x.query.err != nil {
		return x.query.err
	}
	// Those that have left may share a name with each other and with a member.
	name, id, _ := strings.Cut(page.Cursor, "~")
	answer := peersAnswer{Peers: slices.DeleteFunc(a.node.Peers(), func(p node.Peer) bool {
		return p.Name < name || p.Name == name && p.ID <= id
	})}
	if page.Limit > 0 && page.Limit < len(answer.Peers) {
		answer.Peers = answer.Peers[:page.Limit]
		last := answer.Peers[page.Limit-1]
		answer.Next = last.Name + "~" + last.ID
	}
	return x.writeJSON(http.StatusOK, answer)
}

func (a *api) agents(x *exchange) error {
	page := x.query.page()
	if x.query.err != nil {
		return x.query.err
	}
	if err := x.takeTurn(x.ctx, "agents"); err != nil {
		return err
	}
	filter := node.AgentFilter{Host: x.query.values.Get("host"), Search: x.query.values.Get("search")}
	list, err := a.node.Agents(x.ctx, filter, page)
	if err != nil {
		return err
	}
	return x.writeJSON(http.StatusOK, list)
}
