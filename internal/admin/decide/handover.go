package decide

import (
	"time"

	"github.com/fpnode/fpnode/internal/site"
)

// HandoverDone reports whether a peer that is about to stop has no more reason to wait.
// Of the agents that no peer takes, only those that would be lost get another try.
func HandoverDone(left site.Handover, elapsed time.Duration) bool {
	return !left.Moving && (!left.MemoryStuck || elapsed > stuckPatience)
}
