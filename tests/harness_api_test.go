package tests

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// The routes of the API. A method named try… returns the answer as it is; the
// others fail the test unless the request succeeds.

type nodeInfo struct {
	Name, ID   string
	Addrs      []string
	Redundancy int
}

type agentInfo struct {
	Name, Kind, Host, Protect string
	Epoch, Counter            int
}

type spec struct {
	Kind      string   `json:"kind"`
	On        string   `json:"on,omitempty"`
	Protect   string   `json:"protect,omitempty"`
	Guards    int      `json:"guards,omitempty"`
	Replicas  int      `json:"replicas,omitempty"`
	Witnesses []string `json:"witnesses,omitempty"`
}

type mail struct {
	Seq  int
	From string
	Body []byte
}

type tables struct {
	Present        bool
	Epoch, Mob     int
	Loc, Pres, Ack []entry
	Replica        *replica
}

type entry struct {
	Site           string
	Epoch, Counter int
}

func (t tables) hasEntry() bool {
	return t.Present || t.Mob > 0 || len(t.Loc)+len(t.Pres)+len(t.Ack) > 0
}

// agentPath gives the request all our patience, so that an error which comes
// back is the peer's own verdict and not a time-out.
func agentPath(agent, route string, query ...string) string {
	return "/v1/agents/" + url.PathEscape(agent) + route + "?" + strings.Join(append([]string{"timeout=" + patience.String()}, query...), "&")
}

func encode(value any) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return text
}

func (p *peer) info() nodeInfo {
	p.t.Helper()
	return get[nodeInfo](p, "/v1/node")
}

func (p *peer) ticket() string {
	p.t.Helper()
	return get[struct{ Ticket string }](p, "/v1/ticket").Ticket
}

func (p *peer) memberStates() map[string]string {
	p.t.Helper()
	states := map[string]string{}
	for _, member := range get[struct {
		Peers []struct{ Name, State string }
	}](p, "/v1/peers").Peers {
		// A peer that has left passes its name on.
		switch other := states[member.Name]; {
		case other == "" || other == "left":
			states[member.Name] = member.State
		case member.State != "left":
			p.t.Fatalf("%s lists two peers named %s", p, member.Name)
		}
	}
	return states
}

func (p *peer) awaitState(other *peer, want string) {
	p.t.Helper()
	eventually(p.t, func() error {
		if state := p.memberStates()[other.name]; state != want {
			return fmt.Errorf("%s takes %s for %q, want %s", p, other, state, want)
		}
		return nil
	})
}

func (p *peer) stat(name string, query ...string) int {
	p.t.Helper()
	value, found := get[map[string]json.RawMessage](p, "/v1/stats?"+strings.Join(query, "&"))[name]
	if !found {
		p.t.Fatalf("%s has no statistic %q", p, name)
	}
	return decode[int](p.t, value)
}

func (p *peer) agents() (all []agentInfo) {
	p.t.Helper()
	for path := "/v1/agents"; ; {
		page := get[struct {
			Agents []agentInfo
			Next   string
		}](p, path)
		if all = append(all, page.Agents...); page.Next == "" {
			return all
		}
		path = "/v1/agents?cursor=" + url.QueryEscape(page.Next)
	}
}

// census counts the agents on each peer.
func (p *peer) census() map[string]int {
	p.t.Helper()
	counts := map[string]int{}
	for _, a := range p.agents() {
		counts[a.Host]++
	}
	return counts
}

func (p *peer) tryDrain() answer {
	return p.request("POST", "/v1/drain?timeout="+patience.String(), nil)
}

func (p *peer) tryForget(other *peer, query ...string) answer {
	return p.request("DELETE", "/v1/peers/"+other.name+"?"+strings.Join(query, "&"), nil)
}

type letter struct {
	ID, Agent, Reason string
	Body              []byte
}

// awaitLetters waits until the cluster has exactly that many dead letters.
func (p *peer) awaitLetters(count int) (letters []letter) {
	p.t.Helper()
	eventually(p.t, func() error {
		if letters = get[struct{ Letters []letter }](p, "/v1/dead-letters").Letters; len(letters) != count {
			return fmt.Errorf("the dead letters are %.200q, want %d", letters, count)
		}
		return nil
	})
	return letters
}

func (p *peer) tables(agent string) tables {
	p.t.Helper()
	return get[tables](p, agentPath(agent, "/tables"))
}

func (p *peer) trySpawn(agent string, s spec) answer {
	return p.request("PUT", agentPath(agent, ""), encode(s))
}

func (p *peer) spawn(agent, kind string) agentInfo {
	p.t.Helper()
	return decode[agentInfo](p.t, p.trySpawn(agent, spec{Kind: kind}).expect(http.StatusCreated).body)
}

// spawnCounters starts counters named by the prefix and a number, each at 1.
func (p *peer) spawnCounters(prefix string, count int) []string {
	p.t.Helper()
	names := make([]string, count)
	inPool(p.t, count, func(i int) error {
		names[i] = fmt.Sprint(prefix, i)
		return errors.Join(p.trySpawn(names[i], spec{Kind: "counter"}).check(http.StatusCreated),
			p.trySend(names[i], "1").checkReply(1))
	})
	return names
}

func (p *peer) tryLocate(agent string) answer { return p.request("GET", agentPath(agent, ""), nil) }

func (p *peer) locate(agent string) agentInfo {
	p.t.Helper()
	return decode[agentInfo](p.t, p.tryLocate(agent).expect(http.StatusOK).body)
}

func (p *peer) tryMove(agent, to string) answer {
	return p.request("POST", agentPath(agent, "/move"), encode(map[string]string{"to": to}))
}

func (p *peer) move(agent string, to *peer) agentInfo {
	p.t.Helper()
	moved := decode[agentInfo](p.t, p.tryMove(agent, to.name).expect(http.StatusOK).body)
	if moved.Host != to.name {
		p.t.Fatalf("the move of %s to %s answered %+v", agent, to, moved)
	}
	return moved
}

func (p *peer) tryStop(agent string) answer { return p.request("DELETE", agentPath(agent, ""), nil) }

func (p *peer) stop(agent string) {
	p.t.Helper()
	p.tryStop(agent).expect(http.StatusNoContent)
}

// trySend takes query parameters such as "route=flood".
func (p *peer) trySend(agent, body string, query ...string) answer {
	return p.request("POST", agentPath(agent, "/messages", query...), []byte(body))
}

// sendAsync returns nil once the message is accepted. Any goroutine may call it.
func (p *peer) sendAsync(agent, body string, query ...string) error {
	return p.trySend(agent, body, append(query, "async=true")...).check(http.StatusAccepted)
}

// expectReply sends a message and checks the reply.
func (p *peer) expectReply(agent, body string, want any, query ...string) answer {
	p.t.Helper()
	return p.trySend(agent, body, query...).replies(want)
}

func (a answer) replies(want any) answer {
	a.t.Helper()
	must(a.t, a.checkReply(want))
	return a
}

func (a answer) checkReply(want any) error {
	if a.check(http.StatusOK) != nil || string(a.body) != fmt.Sprint(want) {
		return fmt.Errorf("%v; want the reply %.400v", a, fmt.Sprint(want))
	}
	return nil
}

// expectTotal reads a counter without changing it.
func (p *peer) expectTotal(counter string, want int) {
	p.t.Helper()
	p.expectReply(counter, "0", want)
}

func (p *peer) expectTotals(counters []string, want int) {
	p.t.Helper()
	inPool(p.t, len(counters), func(i int) error { return p.trySend(counters[i], "0").checkReply(want) })
}

// awaitInbox waits until a mailbox has at least that many messages.
func (p *peer) awaitInbox(mailbox string, count int) (all []mail) {
	p.t.Helper()
	eventually(p.t, func() error {
		if all = p.inbox(mailbox); len(all) < count {
			return fmt.Errorf("%s has %d messages, want %d", mailbox, len(all), count)
		}
		return nil
	})
	return all
}

// inbox reads every page of a mailbox that has never been trimmed.
func (p *peer) inbox(mailbox string) (all []mail) {
	p.t.Helper()
	for {
		page := get[struct {
			Messages []mail
			Next     string
		}](p, agentPath(mailbox, "/inbox", fmt.Sprint("after=", len(all)), "limit=1000"))
		for _, m := range page.Messages {
			if all = append(all, m); m.Seq != len(all) {
				p.t.Fatalf("message %d of %s has the sequence number %d", len(all), mailbox, m.Seq)
			}
		}
		if page.Next == "" {
			return all
		}
	}
}

func (p *peer) tryResend(l letter) answer {
	return p.request("POST", "/v1/dead-letters/"+l.ID+"/resend", nil)
}

func (p *peer) tryDrop(l letter) answer { return p.request("DELETE", "/v1/dead-letters/"+l.ID, nil) }
