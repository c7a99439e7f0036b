package tests

import (
	"encoding/json"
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
	Kind    string `json:"kind"`
	On      string `json:"on,omitempty"`
	Protect string `json:"protect,omitempty"`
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
		if states[member.Name] != "" {
			p.t.Fatalf("%s lists two peers named %s", p, member.Name)
		}
		states[member.Name] = member.State
	}
	return states
}

func (p *peer) stat(name string) int {
	p.t.Helper()
	value, found := get[map[string]int](p, "/v1/stats")[name]
	if !found {
		p.t.Fatalf("%s has no statistic %q", p, name)
	}
	return value
}

func (p *peer) agents() []agentInfo {
	p.t.Helper()
	return get[struct{ Agents []agentInfo }](p, "/v1/agents").Agents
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
	if string(a.expect(http.StatusOK).body) != fmt.Sprint(want) {
		a.t.Fatalf("%v; want the reply %.400v", a, fmt.Sprint(want))
	}
	return a
}

// expectTotal reads a counter without changing it.
func (p *peer) expectTotal(counter string, want int) {
	p.t.Helper()
	p.expectReply(counter, "0", want)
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
