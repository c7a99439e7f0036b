//go:build unix

package tests

import (
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/node"
)

func TestTheGoClientOutlivesAFrozenAndAKilledPeer(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	var endpoints []httpapi.Endpoint
	for _, p := range c.peers {
		e := p.endpoint.Load()
		endpoints = append(endpoints, httpapi.Endpoint{URL: e.URL, Token: e.Token})
	}
	client, err := httpapi.NewClusterClient(endpoints...)
	must(t, err)
	defer client.Close()
	client.Timeout = patience
	ctx := t.Context()
	for name, kind := range map[string]string{"sum": "counter", "box": "mailbox"} {
		_, err := client.Spawn(ctx, name, node.Spec{Kind: kind, Protect: node.Quorum})
		must(t, err)
	}
	inUse := func() *peer {
		info, err := client.Info(ctx)
		must(t, err)
		return c.named(info.Name)
	}

	// Each reply shows that every earlier call took effect, once.
	var added, posted, read atomic.Int64
	call := func(agent string, count *atomic.Int64, body func(n int64) string, check func(n int64, reply string) error) func() {
		return inBackground(t, func() error {
			n := count.Load() + 1
			receipt, err := client.Call(ctx, agent, httpapi.Message{Body: []byte(body(n)), Key: fmt.Sprint(n)})
			if err != nil {
				return err
			}
			count.Store(n)
			time.Sleep(roundPause)
			return check(n, string(receipt.Reply))
		})
	}
	stopAdding := call("sum", &added, func(int64) string { return "1" }, func(n int64, reply string) error {
		if reply != fmt.Sprint(n) {
			return fmt.Errorf("after %d calls the total is %s", n, reply)
		}
		return nil
	})
	stopPosting := call("box", &posted, func(n int64) string { return fmt.Sprint(n) }, func(int64, string) error { return nil })
	var after uint64
	stopReading := inBackground(t, func() error {
		mail, _, err := client.Inbox(ctx, "box", node.InboxQuery{After: after, Wait: time.Second})
		for _, m := range mail {
			if after = m.Seq; string(m.Body) != strconv.FormatInt(read.Add(1), 10) {
				return fmt.Errorf("message %d of the mailbox is %s", read.Load(), m.Body)
			}
		}
		return err
	})
	progress := func() {
		must(t, awaitAbove(&added, added.Load()+5, "the total"))
		must(t, awaitAbove(&read, posted.Load()+5, "the mail read"))
	}

	progress()
	frozen := inUse()
	frozen.signal(syscall.SIGSTOP)
	progress()
	frozen.signal(syscall.SIGCONT)
	c.awaitMembership()
	progress()
	killed := inUse()
	killed.kill()
	progress()
	stopAdding()
	stopPosting()
	stopReading()

	// A command takes the same list, with the dead peer first.
	var addresses, tokens []string
	for _, p := range slices.Concat([]*peer{killed}, c.live()) {
		addresses, tokens = append(addresses, p.endpoint.Load().URL), append(tokens, p.endpoint.Load().Token)
	}
	// Another test may have taken its port.
	addresses[0] = "127.0.0.1:0"
	withTokens := func(cmd *exec.Cmd) { cmd.Env = append(cmd.Env, "FPNODE_TOKEN="+strings.Join(tokens, ",")) }
	api := "--api=" + strings.Join(addresses, ",")
	if total := fpnodeWith(t, withTokens, "send", "sum", "0", api).succeeds(); strings.TrimSpace(total) != fmt.Sprint(added.Load()) {
		t.Errorf("after %d calls the total is %s", added.Load(), total)
	}
	fpnodeWith(t, withTokens, "drain", api).fails(1, "one peer")
	fpnodeWith(t, withTokens, "peers", "--api="+strings.Join(addresses[1:], ",")).fails(1, "3 tokens for 2 addresses")
}
