package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/traceparent"
	"github.com/fpnode/fpnode/node"
)

// Info describes the peer.
func (c *Client) Info(ctx context.Context) (node.Info, error) {
	return fetch[node.Info](ctx, c, request{method: http.MethodGet, path: "/v1/node"})
}

// Ticket returns the secret with which another peer can join.
func (c *Client) Ticket(ctx context.Context) (string, error) {
	answer, err := fetch[ticketAnswer](ctx, c, request{method: http.MethodGet, path: "/v1/ticket"})
	return answer.Ticket, err
}

// Stats returns the peer's counters.
func (c *Client) Stats(ctx context.Context) (node.Stats, error) {
	return fetch[node.Stats](ctx, c, request{method: http.MethodGet, path: "/v1/stats", local: true})
}

// Peers lists the cluster's members.
func (c *Client) Peers(ctx context.Context) ([]node.Peer, error) {
	answer, err := fetch[peersAnswer](ctx, c, request{method: http.MethodGet, path: "/v1/peers"})
	return answer.Peers, err
}

// Drain moves every agent off the peer, and says how many there were. If the
// client has no Timeout, it waits up to node.MaxWait.
func (c *Client) Drain(ctx context.Context, options node.DrainOptions) (node.DrainProgress, error) {
	query := map[string]string{"leave": optional(options.Leave), "force": optional(options.Force)}
	return fetch[node.DrainProgress](ctx, c, c.patient(request{method: http.MethodPost, path: "/v1/drain", query: query, local: true}))
}

// patient has a request wait up to node.MaxWait if the client has no Timeout.
func (c *Client) patient(r request) request {
	if c.Timeout == 0 {
		r.wait = node.MaxWait - node.DefaultWait
	}
	return r
}

// DrainProgress says how far the peer's latest drain has got.
func (c *Client) DrainProgress(ctx context.Context) (node.DrainProgress, error) {
	return fetch[node.DrainProgress](ctx, c, request{method: http.MethodGet, path: "/v1/drain", local: true})
}

// Forget takes a suspect peer out of the cluster for good.
func (c *Client) Forget(ctx context.Context, peer string, options node.ForgetOptions) error {
	_, err := c.do(ctx, request{method: http.MethodDelete, path: peerPath(peer), query: map[string]string{"force": optional(options.Force)}})
	return err
}

// LastSeenOn lists a page of the agents that would be lost with a peer.
func (c *Client) LastSeenOn(ctx context.Context, peer string, page node.Page) (node.AgentList, error) {
	query := map[string]string{"cursor": page.Cursor, "limit": optional(page.Limit)}
	return fetch[node.AgentList](ctx, c, request{method: http.MethodGet, path: peerPath(peer) + "/agents", query: query})
}

// Check runs the directory's invariants on one agent, or on all if name is empty.
func (c *Client) Check(ctx context.Context, name string) (node.Report, error) {
	return fetch[node.Report](ctx, c, request{method: http.MethodGet, path: "/v1/check", query: map[string]string{"agent": name}})
}

// Agents lists a page of the cluster's agents.
func (c *Client) Agents(ctx context.Context, filter node.AgentFilter, page node.Page) (node.AgentList, error) {
	query := map[string]string{"host": filter.Host, "search": filter.Search, "cursor": page.Cursor, "limit": optional(page.Limit)}
	return fetch[node.AgentList](ctx, c, request{method: http.MethodGet, path: "/v1/agents", query: query})
}

// DeadLetters lists a page of the cluster's dead letters.
func (c *Client) DeadLetters(ctx context.Context, page node.Page) (node.LetterList, error) {
	query := map[string]string{"cursor": page.Cursor, "limit": optional(page.Limit)}
	return fetch[node.LetterList](ctx, c, request{method: http.MethodGet, path: "/v1/dead-letters", query: query})
}

// ResendLetter sends a dead letter to its agent again, and drops it.
func (c *Client) ResendLetter(ctx context.Context, id string) error {
	_, err := c.do(ctx, request{method: http.MethodPost, path: letterPath(id) + "/resend"})
	return err
}

// ForceResendLetter is ResendLetter, even if the message may then take effect twice.
func (c *Client) ForceResendLetter(ctx context.Context, id string) error {
	_, err := c.do(ctx, request{method: http.MethodPost, path: letterPath(id) + "/resend", query: map[string]string{"force": "true"}})
	return err
}

// Failing lists a page of the steps that are being tried again: one agent's, or all if
// name is empty.
func (c *Client) Failing(ctx context.Context, name string, page node.Page) (node.FailingList, error) {
	query := map[string]string{"agent": name, "cursor": page.Cursor, "limit": optional(page.Limit)}
	return fetch[node.FailingList](ctx, c, request{method: http.MethodGet, path: "/v1/failing", query: query})
}

// SetAside makes the next try of an agent's failing step its last, or of all of them if
// the ID is empty.
func (c *Client) SetAside(ctx context.Context, name, id string) error {
	_, err := c.do(ctx, request{method: http.MethodPost, path: agentPath(name) + "/set-aside", query: map[string]string{"step": id}})
	return err
}

// DropLetter deletes a dead letter.
func (c *Client) DropLetter(ctx context.Context, id string) error {
	_, err := c.do(ctx, request{method: http.MethodDelete, path: letterPath(id)})
	return err
}

// Spawn starts an agent.
func (c *Client) Spawn(ctx context.Context, name string, spec node.Spec) (node.Agent, error) {
	body, err := json.Marshal(newSpawnRequest(spec))
	if err != nil {
		return node.Agent{}, err
	}
	return fetch[node.Agent](ctx, c, request{method: http.MethodPut, path: agentPath(name), body: body})
}

// Locate finds an agent by routing to it.
func (c *Client) Locate(ctx context.Context, name string) (node.Agent, error) {
	return fetch[node.Agent](ctx, c, request{method: http.MethodGet, path: agentPath(name)})
}

// Move returns once the agent runs on the given peer, or on one with that label.
func (c *Client) Move(ctx context.Context, name, peer string) (node.Agent, error) {
	body, err := json.Marshal(moveRequest{To: peer})
	if err != nil {
		return node.Agent{}, err
	}
	return fetch[node.Agent](ctx, c, request{method: http.MethodPost, path: agentPath(name) + "/move", body: body})
}

// Stop ends an agent.
func (c *Client) Stop(ctx context.Context, name string) error {
	_, err := c.do(ctx, request{method: http.MethodDelete, path: agentPath(name)})
	return err
}

// Recover restarts a quorum agent whose majority is gone for good.
func (c *Client) Recover(ctx context.Context, name string, options node.RecoverOptions) (node.Recovery, error) {
	query := map[string]string{"force": optional(options.Force)}
	return fetch[node.Recovery](ctx, c, request{method: http.MethodPost, path: agentPath(name) + "/recover", query: query})
}

// RecoverAll restarts every protected agent that cannot commit. If the client has no
// Timeout, it waits up to node.MaxWait.
func (c *Client) RecoverAll(ctx context.Context, options node.RecoverOptions) (node.RecoveryList, error) {
	query := map[string]string{"force": optional(options.Force)}
	return fetch[node.RecoveryList](ctx, c, c.patient(request{method: http.MethodPost, path: "/v1/recover", query: query}))
}

// Tables returns the peer's own entry for a name.
func (c *Client) Tables(ctx context.Context, name string) (node.Tables, error) {
	return fetch[node.Tables](ctx, c, request{method: http.MethodGet, path: agentPath(name) + "/tables", local: true})
}

// Message is a body and how to send it. The other fields are optional, and mean
// what the options of the same names do, such as node.WithKey.
type Message struct {
	Body    []byte
	Key     string
	Route   node.Route
	Trace   bool
	Kind    string
	Protect node.Protection
	// Traceparent is as in W3C Trace Context. A malformed one is ignored.
	Traceparent string
	// Delay is for Send alone.
	Delay time.Duration
}

// Call sends a message and waits for its receipt.
func (c *Client) Call(ctx context.Context, name string, m Message) (node.Receipt, error) {
	answer, err := c.post(ctx, name, m, false)
	if err != nil {
		return node.Receipt{}, err
	}
	receipt := node.Receipt{Reply: answer.body, Host: answer.header.Get(hostHeader)}
	if receipt.Hops, err = strconv.Atoi(answer.header.Get(hopsHeader)); err != nil {
		return node.Receipt{}, fmt.Errorf("%s does not answer as a peer would: it sent no %s", c.peer().endpoint.URL, hopsHeader)
	}
	if path := answer.header.Get(pathHeader); path != "" {
		receipt.Path = strings.Split(path, ",")
	}
	return receipt, nil
}

// Send returns once the message is in the peer's durable outbox.
func (c *Client) Send(ctx context.Context, name string, m Message) error {
	_, err := c.post(ctx, name, m, true)
	return err
}

func (c *Client) post(ctx context.Context, name string, m Message, async bool) (answer, error) {
	if len(m.Body) > node.MaxMessageBytes {
		return answer{}, errTooLarge
	}
	if m.Delay != 0 && !async {
		return answer{}, fault.New(fault.Invalid, "a delayed message has no reply to wait for; use Send")
	}
	// A malformed one is left out, as the peer would ignore it.
	parent, _ := traceparent.Check(m.Traceparent)
	query := map[string]string{
		"route": string(m.Route), "trace": optional(m.Trace), "async": optional(async),
		"delay": optional(m.Delay), "kind": m.Kind, "protect": string(m.Protect),
	}
	return c.do(ctx, request{
		method: http.MethodPost, path: agentPath(name) + "/messages", query: query, key: m.Key, traceparent: parent, body: m.Body,
		// The time that a large body takes to arrive must count too.
		oneWait: len(m.Body) <= smallBytes,
	})
}

// Inbox reads a page of a mailbox, and reports whether more messages follow.
func (c *Client) Inbox(ctx context.Context, name string, q node.InboxQuery) (mail []node.Mail, more bool, err error) {
	query := map[string]string{"after": optional(q.After), "limit": optional(q.Limit), "wait": optional(q.Wait)}
	answer, err := fetch[inboxAnswer](ctx, c, request{method: http.MethodGet, path: agentPath(name) + "/inbox", query: query, wait: q.Wait})
	return answer.Messages, answer.Next != "", err
}

// Trim removes a mailbox's messages up to and including a sequence number.
func (c *Client) Trim(ctx context.Context, name string, through uint64) error {
	query := map[string]string{"through": strconv.FormatUint(through, 10)}
	_, err := c.do(ctx, request{method: http.MethodDelete, path: agentPath(name) + "/inbox", query: query, idempotent: true})
	return err
}

func agentPath(name string) string { return "/v1/agents/" + url.PathEscape(name) }
func peerPath(peer string) string  { return "/v1/peers/" + url.PathEscape(peer) }
func letterPath(id string) string  { return "/v1/dead-letters/" + url.PathEscape(id) }

// optional is the text of a parameter, which is empty for the zero value.
func optional[T comparable](value T) string {
	var zero T
	if value == zero {
		return ""
	}
	return fmt.Sprint(value)
}
