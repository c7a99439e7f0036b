package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fpnode/fpnode/httpapi"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/node"
)

// pollEvery is how often await looks at its condition.
const pollEvery = 5 * time.Millisecond

// peer is a node in this process. Its api is nil unless the demo is kept.
type peer struct {
	*node.Node
	name, dir string
	api       *httpapi.Server
	stopped   bool
}

type cluster struct {
	dir   string
	peers []*peer
}

func (c *cluster) start(ctx context.Context, names []string) (err error) {
	if c.dir, err = os.MkdirTemp("", "fpnode-demo-"); err != nil {
		return err
	}
	ticket := ""
	for _, name := range names {
		p := &peer{name: name, dir: filepath.Join(c.dir, name)}
		// Informs would shorten the trail that there is to see.
		p.Node, err = node.Start(ctx, node.Config{Dir: p.dir, Name: name, Join: ticket, Redundancy: redundancy, Inform: node.InformOff})
		if err != nil {
			return fmt.Errorf("starting %s: %w", name, err)
		}
		c.peers = append(c.peers, p)
		ticket = c.peers[0].Ticket()
	}
	return c.awaitMeeting(ctx, len(names))
}

func (c *cluster) restartStopped(ctx context.Context) error {
	for _, p := range c.peers {
		if !p.stopped {
			continue
		}
		restarted, err := node.Start(ctx, node.Config{Dir: p.dir})
		if err != nil {
			return fmt.Errorf("restarting %s: %w", p.name, err)
		}
		p.Node, p.stopped = restarted, false
	}
	return nil
}

// awaitMeeting returns once each peer takes so many for alive.
func (c *cluster) awaitMeeting(ctx context.Context, count int) error {
	return c.await(ctx, "the peers to meet", func(p *peer) (bool, error) {
		alive := slices.DeleteFunc(p.Peers(), func(other node.Peer) bool { return other.State != node.Alive })
		return len(alive) == count, nil
	})
}

// await returns once a condition has held at each peer.
func (c *cluster) await(ctx context.Context, what string, holds func(*peer) (bool, error)) error {
	for waiting := c.peers; len(waiting) > 0; {
		switch done, err := holds(waiting[0]); {
		case err != nil:
			return err
		case done:
			waiting = waiting[1:]
		case !wait.Sleep(ctx, pollEvery):
			return fmt.Errorf("waiting for %s: %w", what, context.Cause(ctx))
		}
	}
	return nil
}

func (c *cluster) named(name string) *peer {
	return c.peers[slices.IndexFunc(c.peers, func(p *peer) bool { return p.name == name })]
}

// serve opens the HTTP API of each peer.
func (c *cluster) serve() (err error) {
	for _, p := range c.peers {
		if p.api, err = httpapi.Listen(p.dir, ""); err != nil {
			return err
		}
		if err := p.api.Serve(p.Node); err != nil {
			return err
		}
	}
	return nil
}

func (p *peer) stop() (err error) {
	if p.stopped {
		return nil
	}
	p.stopped = true
	if p.api != nil {
		err = p.api.Close()
	}
	return errors.Join(err, p.Close())
}

// remove stops the peers and deletes their folders.
func (c *cluster) remove() (err error) {
	for _, p := range c.peers {
		err = errors.Join(err, p.stop())
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}
