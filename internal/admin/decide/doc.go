// Package decide makes the decisions behind forget, recover, drain and backup. Real peers and
// the simulator gather the facts, ask here, and carry out the answer.
//
// It owns only what it is told during one command. Its inputs are the members' stored
// records, as [LastSeen], their memories of each other's stores, a draining site's
// status, and the time.
//
// Its invariant is that nothing is lost without force. A [Forget] with no objection loses
// no agent and no message, [Replicas.Recover] picks the newest replica and only when the
// group cannot go on, and a [Drain] lets a peer leave only once it holds nothing. A [Cut]
// includes only snapshots of one moment.
package decide

import (
	"fmt"

	"github.com/fpnode/fpnode/addmemory"
)

// Members is the cluster's peers, past and present.
type Members interface {
	Name(addmemory.Site) string
	Left(addmemory.Site) bool
	Departed() []addmemory.Site
}

// NamesShown bounds the agents or peers that an error names.
const NamesShown = 10

// QuoteNames shows the first of some names, of which there are count in all.
func QuoteNames(names []string, count int) string {
	shown := names[:min(len(names), NamesShown)]
	text := fmt.Sprintf("%q", shown)
	text = text[1 : len(text)-1]
	if count > len(shown) {
		text += fmt.Sprintf(" and %d more", count-len(shown))
	}
	return text
}
