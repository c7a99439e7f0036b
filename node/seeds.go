package node

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/fpnode/fpnode/directory/registry"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/membership"
	"github.com/fpnode/fpnode/transport"
)

// secretFileBytes has room for a ticket.
const secretFileBytes = 64 << 10

func parseSeeds(texts []string) ([]multiaddr.Multiaddr, error) {
	addrs := make([]multiaddr.Multiaddr, len(texts))
	for i, text := range texts {
		var err error
		if addrs[i], err = multiaddr.NewMultiaddr(text); err != nil {
			if _, err := transport.ParseTicket(text); err == nil {
				return nil, fault.New(fault.Invalid, "a ticket cannot be a seed; give it to --join")
			}
			return nil, fault.New(fault.Invalid, "%.300q cannot be a seed: it is not a multiaddr such as /dns4/example.org/tcp/7701", text)
		}
	}
	if err := transport.CheckSeeds(addrs); err != nil {
		return nil, fault.New(fault.Invalid, "%v", err)
	}
	return addrs, nil
}

// checkFirstStart finds what is wrong with the way in which an empty folder is to get its cluster.
func (c *Config) checkFirstStart() error {
	hasSecret := c.Secret != "" || c.SecretFile != ""
	switch {
	case c.Join != "" && (hasSecret || c.Expect != 0):
		return fault.New(fault.Invalid, "a peer joins with a ticket, or with seeds and a secret; leave out --join, or --secret and --expect")
	case len(c.Seeds) == 0 && (hasSecret || c.Expect != 0):
		return fault.New(fault.Invalid, "--secret and --expect need at least one --seed, which may be this peer itself")
	case c.Join == "" && len(c.Seeds) > 0 && !hasSecret:
		return fault.New(fault.Invalid, "a new peer with --seed needs the cluster's --secret")
	}
	return nil
}

// candidacy is nil unless the peer is to get its cluster through its seeds.
func (n *Node) candidacy(c *Config) (*transport.Candidacy, error) {
	if n.profile.isMember() || n.profile.Founder || c.Join != "" {
		return nil, nil
	}
	secret, err := c.secret()
	if err != nil {
		return nil, err
	}
	return &transport.Candidacy{
		Secret: secret, Expect: c.Expect, Redundancy: cmp.Or(c.Redundancy, defaultRedundancy), Plan: n.profile.Plan,
		Store: func(plan *transport.Plan) error {
			n.remembering.Lock()
			defer n.remembering.Unlock()
			n.profile.Plan = plan
			return n.profile.save(n.store)
		},
	}, nil
}

// foundingWrites go with a peer's first roster, if it founded the cluster with others.
func foundingWrites(self peer.ID, members []transport.Member) []engine.Write {
	founders := slices.DeleteFunc(slices.Clone(members), func(m transport.Member) bool { return !m.Founder })
	if !slices.ContainsFunc(founders, func(m transport.Member) bool { return m.ID == self }) {
		return nil
	}
	return []engine.Write{registry.FirstView(membership.SitesOf(founders))}
}

func (c *Config) secret() (secret transport.Secret, err error) {
	text := c.Secret
	if c.SecretFile != "" {
		if text, err = readSecret(c.SecretFile); err != nil {
			return secret, fmt.Errorf("cannot read the secret: %w", err)
		}
	} else if _, err := os.Stat(text); err == nil {
		// A long path would pass for random, and anyone could guess it.
		return secret, fault.New(fault.Invalid, "the secret is the name of a file; to use what is in it, write --secret @FILE")
	}
	if secret, err = transport.ParseSecret(text); err != nil {
		return secret, startFailure(err)
	}
	return secret, nil
}

func readSecret(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(file, secretFileBytes+1))
	if err == nil && len(text) > secretFileBytes {
		err = fmt.Errorf("%s is larger than %d bytes", path, secretFileBytes)
	}
	return string(text), errors.Join(err, file.Close())
}

// Renamed is a member that has a derived name, because another has the one that it asked for.
type Renamed struct {
	Peer   string `json:"peer"`
	Wanted string `json:"wanted"`
}

func (n *Node) renamed() (all []Renamed) {
	roster := n.roster.Load()
	for _, m := range roster.Current() {
		if _, err := roster.FindCurrent(m.Wanted); err == nil {
			all = append(all, Renamed{m.Name, m.Wanted})
		}
	}
	slices.SortFunc(all, func(a, b Renamed) int { return cmp.Compare(a.Peer, b.Peer) })
	return all
}
