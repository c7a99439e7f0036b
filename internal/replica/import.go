package replica

import (
	"github.com/fpnode/fpnode/directory"
	"github.com/fpnode/fpnode/internal/replica/protect"
	"github.com/fpnode/fpnode/internal/wire"
)

// FoundStaged is Found for an agent whose parts are in the store already, but for more.
func (s *Seat) FoundStaged(claim directory.Claim, header wire.Header, policy protect.Policy, more []protect.Change) {
	s.Found(claim, header, policy)
	s.replica.member.Partial = true
	s.replica.saveParts(more)
}
