package vote

import (
	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// state is what a stage hands to the next. Its folders are sorted, so that equal
// states have one digest.
type state struct {
	// replies has one for each stage up to the last that was done.
	replies []string
	folders []folder
}

type folder struct {
	name     string
	contents []byte
}

func stateFields(c *codec, v *state) {
	list(c, &v.replies, limit.VotedSteps, func(c *codec, v *string) { blob(c, v, limit.VotedStateBytes) })
	list(c, &v.folders, limit.VotedStateBytes/limit.FolderOverhead, func(c *codec, v *folder) {
		blob(c, &v.name, limit.FolderNameBytes)
		blob(c, &v.contents, limit.VotedStateBytes)
	})
}

// Every journey starts from the empty state, so it is never stored or sent.
var (
	emptyState  = encode(&state{}, stateFields)
	emptyDigest = digestOf(emptyState)
)

func digestOf(encoded []byte) Digest { return hash("state", encoded) }

func (s state) briefcase() *agentrt.Briefcase {
	b := &agentrt.Briefcase{}
	for _, f := range s.folders {
		b.Set(f.name, f.contents)
	}
	return b
}

func (s state) reply(stage int) string {
	if stage < len(s.replies) {
		return s.replies[stage]
	}
	return ""
}

// after returns the state that a stage leaves.
func (s state) after(stage int, b *agentrt.Briefcase, reply []byte) state {
	next := state{replies: make([]string, stage+1)}
	copy(next.replies, s.replies)
	next.replies[stage] = string(reply)
	for _, name := range b.Folders() {
		next.folders = append(next.folders, folder{name, b.Get(name)})
	}
	return next
}
