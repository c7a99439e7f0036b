package agentrt

import "strconv"

// nextAskID is the same in a guest as in its host, so the ID need not pass between them.
func (s *Step) nextAskID() string {
	s.asks++
	return s.ID() + "." + strconv.Itoa(s.asks)
}
