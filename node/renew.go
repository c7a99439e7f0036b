package node

import (
	"errors"

	"github.com/fpnode/fpnode/internal/store"
)

// renewCluster makes the store of a stopped peer that of a new cluster, which cannot meet
// the old one. Peers that are given the same salt are members of the same new cluster.
// Identities and secrets stay. All addresses go, so the peers need a seed or a fresh
// ticket to find each other.
func renewCluster(s *store.Store, salt []byte) error {
	p, err := loadProfile(s)
	if err != nil {
		return err
	}
	if !p.isMember() {
		return errors.New("the peer belongs to no cluster")
	}
	p.ClusterKey = p.ClusterKey.Derive(salt)
	p.Listen, p.Bound, p.Advertise, p.Seeds = nil, nil, nil, nil
	for i := range p.Members {
		p.Members[i].Addrs = nil
	}
	return p.save(s)
}
