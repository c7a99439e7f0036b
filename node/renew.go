package node

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/fpnode/fpnode/internal/engine"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wire"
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
	state, err := restoredState(s, salt)
	if err != nil {
		return err
	}
	return p.save(s, state)
}

// restoredState tells the site that the old cluster may have run on.
func restoredState(s store.Reader, salt []byte) (engine.Write, error) {
	key := []byte(wire.StateKey)
	data, err := s.Get(key)
	if err != nil {
		return engine.Write{}, err
	}
	state, err := wire.StateFormat.Decode(data)
	if err != nil {
		return engine.Write{}, fmt.Errorf("the peer's state in the store is damaged: %w", err)
	}
	digest := sha256.Sum256(salt)
	state.MarkRestored(max(1, binary.BigEndian.Uint64(digest[:])))
	return engine.Write{Key: key, Value: wire.StateFormat.Encode(state)}, nil
}
