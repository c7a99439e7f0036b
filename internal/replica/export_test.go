package replica

import "github.com/fpnode/fpnode/internal/replica/protect"

// RegroupedWith gives the replica other parts, without copying them, and returns the stay
// that would then mend its group, or nil.
func (s *Seat) RegroupedWith(parts map[string][]byte) *protect.Stay {
	r := s.replica
	r.member = protect.Open(s.engine.Self, r, r.member.State, parts, true)
	return r.regrouped()
}
