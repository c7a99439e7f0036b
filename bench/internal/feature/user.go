package feature

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

// User reaches a peer through one of its interfaces.
type User interface {
	spawn(name, kind, on string) error
	call(name, body, key string) (reply []byte, _ error)
	send(name, body string, delay time.Duration) error
	// read counts all of a mailbox's messages, and follow waits until so many have come.
	read(mailbox string) (int, error)
	follow(mailbox string, messages int) error
	// list counts the agents.
	list() (int, error)
	// travel launches a journey, and waits for its end.
	travel(name, itinerary string) (node.Journey, error)
	place(key string) ([]byte, error)
}

// ctx never ends: the peer bounds each call, and the parent bounds the run.
var ctx = context.Background()

// calls is what node.Node and httpapi.Client have in common.
type calls interface {
	Spawn(context.Context, string, node.Spec) (node.Agent, error)
	Inbox(context.Context, string, node.InboxQuery) ([]node.Mail, bool, error)
	Agents(context.Context, node.AgentFilter, node.Page) (node.AgentList, error)
	Launch(context.Context, []byte) (string, error)
	Journey(context.Context, string, node.JourneyQuery) (node.Journey, error)
	Place(context.Context, string) ([]byte, error)
}

type program struct{ calls }

func (p program) spawn(name, kind, on string) error {
	_, err := p.Spawn(ctx, name, node.Spec{Kind: kind, On: on})
	return err
}

func (p program) read(mailbox string) (count int, _ error) {
	for {
		mail, more, err := p.Inbox(ctx, mailbox, node.InboxQuery{After: uint64(count)})
		if count += len(mail); err != nil || !more {
			return count, err
		}
	}
}

func (p program) list() (count int, _ error) {
	for page := (node.Page{}); ; {
		list, err := p.Agents(ctx, node.AgentFilter{}, page)
		if count, page.Cursor = count+len(list.Agents), list.Next; err != nil || list.Next == "" {
			return count, err
		}
	}
}

func (p program) travel(name, itinerary string) (node.Journey, error) {
	if _, err := p.Launch(ctx, []byte(itinerary)); err != nil {
		return node.Journey{}, err
	}
	return p.Journey(ctx, name, node.JourneyQuery{Wait: node.MaxWait})
}

func (p program) place(key string) ([]byte, error) { return p.Place(ctx, key) }

type inGo struct {
	program
	node *node.Node
}

// InGo is the program that the peer runs in.
func InGo(n *node.Node) User { return inGo{program{n}, n} }

func (g inGo) call(name, body, key string) ([]byte, error) {
	return g.node.Call(ctx, name, []byte(body), node.WithKey(key))
}

func (g inGo) send(name, body string, delay time.Duration) error {
	return g.node.Send(ctx, name, []byte(body), node.WithDelay(delay))
}

func (g inGo) follow(mailbox string, messages int) error {
	for count := 0; count < messages; {
		mail, _, err := g.Inbox(ctx, mailbox, node.InboxQuery{After: uint64(count), Wait: node.DefaultWait})
		if err != nil {
			return err
		}
		count += len(mail)
	}
	return nil
}

type overHTTP struct {
	program
	client   *httpapi.Client
	endpoint httpapi.Endpoint
}

// OverHTTP is a program that uses the routes.
func OverHTTP(endpoint httpapi.Endpoint) (User, error) {
	client, err := httpapi.NewClient(endpoint)
	return overHTTP{program{client}, client, endpoint}, err
}

func (h overHTTP) call(name, body, key string) ([]byte, error) {
	receipt, err := h.client.Call(ctx, name, httpapi.Message{Body: []byte(body), Key: key})
	return receipt.Reply, err
}

func (h overHTTP) send(name, body string, delay time.Duration) error {
	return h.client.Send(ctx, name, httpapi.Message{Body: []byte(body), Delay: delay})
}

func (h overHTTP) follow(mailbox string, messages int) error {
	request, err := http.NewRequest(http.MethodGet, h.endpoint.URL+"/v1/agents/"+mailbox+"/inbox", nil)
	if err != nil {
		return err
	}
	request.Header = http.Header{"Authorization": {"Bearer " + h.endpoint.Token}, "Accept": {"text/event-stream"}}
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	return awaitLines(response.Body, "data: ", messages)
}

// awaitLines reads until so many lines have begun with the prefix.
func awaitLines(r io.Reader, prefix string, want int) error {
	lines, count := bufio.NewScanner(r), 0
	for count < want && lines.Scan() {
		if strings.HasPrefix(lines.Text(), prefix) {
			count++
		}
	}
	if count < want {
		return fmt.Errorf("the stream ended after %d of %d messages", count, want)
	}
	return nil
}
