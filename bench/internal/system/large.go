package system

import (
	"context"
	"fmt"
	"slices"
	"syscall"

	"github.com/fpnode/fpnode/bench/internal/load"
	"github.com/fpnode/fpnode/bench/internal/party"
	"github.com/fpnode/fpnode/node"
)

// Mailbox is the built-in kind.
const Mailbox = "mailbox"

// fillWindow is the most bytes that Fill has in flight.
const fillWindow = 4 << 20

// Contents is what Fill sends.
type Contents struct{ Messages, Bytes int }

// InFolders is so many bytes, in messages of up to 1 MiB.
func InFolders(bytes int) Contents {
	each := min(bytes, 1<<20)
	return Contents{bytes / each, each}
}

var (
	fillAgent   = party.Define((*peer).fill)
	checkMail   = party.Define((*peer).checkMail)
	awaitJoined = party.Define((*peer).awaitJoined)
	restartPeer = party.Define((*peer).restart)
)

// Fill sends the contents to the first agent, and returns the number of messages.
func (c *Cluster) Fill(contents Contents) (uint64, error) {
	return uint64(contents.Messages), fillAgent.Do(c.Client, contents)
}

// Holds has the first agent answer, and fails unless it has had all of the contents.
func (c *Cluster) Holds(contents Contents) error {
	if c.layout.Spec.Kind == Mailbox {
		return checkMail.Do(c.Client, contents)
	}
	handled, err := agentsHandled.On(c.Client, party.None{})
	if err == nil && handled != uint64(contents.Messages) {
		err = fmt.Errorf("%d messages were sent, but %d handled", contents.Messages, handled)
	}
	return err
}

// RestartHost stops the first host cleanly, and starts it again with its agents asleep.
func (c *Cluster) RestartHost() error {
	if err := restartPeer.Do(c.Hosts[0], party.None{}); err != nil {
		return err
	}
	return c.meet()
}

// KillHost kills the first host.
func (c *Cluster) KillHost() error { return syscall.Kill(c.Hosts[0].PID(), syscall.SIGKILL) }

// AwaitNewWitness waits until the client has taken the killed host's place in the group.
func (c *Cluster) AwaitNewWitness() error { return awaitJoined.Do(c.Client, party.None{}) }

func (p *peer) awaitJoined(party.None) (party.None, error) {
	return party.None{}, eventually(func() error {
		agent, err := p.node.Locate(context.Background(), p.agents[0])
		if err == nil && (agent.Short > 0 || !slices.Contains(agent.Witnesses, p.node.Info().Name)) {
			return fmt.Errorf("the group has no new witness: %+v", agent)
		}
		return err
	})
}

func (p *peer) fill(contents Contents) (party.None, error) {
	var window []*node.Pending
	for sent := 1; sent <= contents.Messages; sent++ {
		window = append(window, p.node.Go(context.Background(), p.agents[0], load.Body(contents.Bytes)))
		for len(window)*contents.Bytes > fillWindow || len(window) > 0 && sent == contents.Messages {
			if _, err := window[0].Wait(); err != nil {
				return party.None{}, err
			}
			window = window[1:]
		}
	}
	return party.None{}, nil
}

func (p *peer) checkMail(contents Contents) (party.None, error) {
	mail, _, err := p.node.Inbox(context.Background(), p.agents[0], node.InboxQuery{After: uint64(contents.Messages - 1)})
	if err == nil && (len(mail) != 1 || len(mail[0].Body) != contents.Bytes) {
		err = fmt.Errorf("the mailbox does not end with message %d", contents.Messages)
	}
	return party.None{}, err
}

func (p *peer) restart(party.None) (_ party.None, err error) {
	if err := p.node.Close(); err != nil {
		return party.None{}, err
	}
	p.node, err = node.Start(context.Background(), node.Config{Dir: p.dir, Kinds: kinds(p.rung)})
	return party.None{}, err
}
