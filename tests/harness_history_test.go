//go:build unix

package tests

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"
)

// access is what a client does to a mailbox. Either way it learns the length.
type access string

const (
	write access = "write"
	read  access = "read"
)

var mailboxModel = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		length := state.(int)
		if input == write {
			length++
		}
		return output == length, length
	},
}

// history records what clients see of one mailbox. Any error fails the test.
type history struct {
	*cluster
	mailbox string
	began   time.Time
	clients []*client

	mu         sync.Mutex
	operations []porcupine.Operation
}

type client struct {
	// length is the last that it saw.
	length int
	served atomic.Int64
	stop   func()
}

func (c *cluster) startHistory(mailbox string) *history {
	return &history{cluster: c, mailbox: mailbox, began: time.Now()}
}

// join starts a writer and a reader at each peer.
func (h *history) join(peers ...*peer) (clients []*client) {
	for _, p := range peers {
		for _, a := range []access{write, read} {
			c := &client{}
			c.stop = inBackground(h.t, func() error { return h.record(p, c, a) })
			clients = append(clients, c)
		}
	}
	h.clients = append(h.clients, clients...)
	return clients
}

func (h *history) record(p *peer, c *client, a access) (err error) {
	called := time.Since(h.began)
	if a == write {
		c.length, err = h.write(p)
	} else {
		c.length, err = h.read(p, c.length)
	}
	if err != nil {
		return err
	}
	returned := time.Since(h.began)
	h.mu.Lock()
	h.operations = append(h.operations, porcupine.Operation{Input: a, Call: int64(called), Output: c.length, Return: int64(returned)})
	h.mu.Unlock()
	c.served.Add(1)
	time.Sleep(roundPause)
	return nil
}

func (h *history) write(p *peer) (length int, _ error) {
	a := p.trySend(h.mailbox, "")
	if err := a.check(http.StatusOK); err != nil {
		return 0, err
	}
	return strconv.Atoi(string(a.body))
}

// read starts at the last message seen, so a mailbox that has lost it reads as empty.
func (h *history) read(p *peer, seen int) (length int, _ error) {
	a := p.request("GET", agentPath(h.mailbox, "/inbox", fmt.Sprint("after=", max(seen-1, 0)), "limit=10000"), nil)
	if err := a.check(http.StatusOK); err != nil {
		return 0, err
	}
	var page struct{ Messages []mail }
	if err := json.Unmarshal(a.body, &page); err != nil || len(page.Messages) == 0 {
		return 0, err
	}
	return page.Messages[len(page.Messages)-1].Seq, nil
}

// awaitService waits until each client has been served several times more.
func (h *history) awaitService(clients []*client) {
	h.t.Helper()
	concurrently(h.t, len(clients), func(i int) error {
		return awaitAbove(&clients[i].served, clients[i].served.Load()+5, "answers to a client")
	})
}

// verify ends the clients, and checks that they saw one mailbox, and that one remains.
func (h *history) verify() {
	h.t.Helper()
	h.awaitService(h.clients)
	for _, c := range h.clients {
		c.stop()
	}
	host := h.soleHost(h.mailbox)
	last := &client{}
	must(h.t, h.record(host, last, read))
	if verdict := porcupine.CheckOperationsTimeout(mailboxModel, h.operations, patience); verdict != porcupine.Ok {
		h.t.Errorf("the history of %d operations is %s", len(h.operations), verdict)
	}
	if listed := host.agents(); len(listed) != 1 || listed[0].Host != host.name {
		h.t.Errorf("the cluster lists %+v, want one agent on %s", listed, host)
	}
	h.expectSound()
	h.t.Logf("%d operations, of which %d writes", len(h.operations), last.length)
}
