package kinds

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/journey"
	"github.com/fpnode/fpnode/internal/journey/itinerary"
	"github.com/fpnode/fpnode/internal/limit"
)

// Home is a mailbox that also looks after travellers. Its sends are the runtime's:
// an Ask watches a traveller, and a Send launches one from a backup.
const Home = "home"

// watchedBackup is what a home keeps of a traveller whose journey runs.
type watchedBackup struct {
	journey.Backup
	// Tries counts the relaunches from this backup.
	Tries int `json:"tries,omitempty"`
}

func backupFolder(agent string) string { return "backup " + agent }

// amendmentFolder has the digest of a traveller's whole backup, and then the latest
// partial one, if any. It is apart, so that taking one reads nothing large.
func amendmentFolder(agent string) string { return "amendment " + agent }

func home(step *agentrt.Step, msg agentrt.Message) error {
	if msg.Type == agentrt.Request {
		return takeBackup(step, msg)
	}
	var w watchedBackup
	known := json.Unmarshal(step.Get(backupFolder(msg.From)), &w) == nil
	// Several watches can be under way, and those for an earlier copy must not count.
	watched := string(msg.Body) == w.Mark()
	switch {
	case !known:
	case msg.Type == agentrt.Timer:
		step.Ask(w.Agent, []byte(w.Mark()))
	case msg.Type == agentrt.SpawnRefused && w.Tries > 0:
		w.Relaunches, w.Tries = w.Relaunches-1, w.Tries-1
		return w.keep(step)
	case watched && (msg.Type == agentrt.Answer || errors.Is(msg.Err, fault.UnknownAgent)):
		// It has been stopped, and its name may be another's by now.
		release(step, &w.Backup)
	case watched && errors.Is(msg.Err, fault.AgentLost):
		return w.relaunch(step)
	case errors.Is(msg.Err, fault.Conflict) && bytes.Equal(msg.Body, w.Encode()):
		// Another's message can come between the spawn and the backup.
		w.Reason = "the agent was lost, and the one spawned for its relaunch took another message first; stop it, and launch again"
		return w.fail(step)
	default:
		step.After(w.Agent, limit.WatchEvery, nil)
	}
	return nil
}

func takeBackup(step *agentrt.Step, msg agentrt.Message) error {
	var b journey.Backup
	if json.Unmarshal(msg.Body, &b) != nil || b.Agent != msg.From || b.ID == "" {
		return mailbox(step, msg)
	}
	if len(b.Base) == sha256.Size && bytes.HasPrefix(step.Get(amendmentFolder(b.Agent)), b.Base) {
		step.Put(amendmentFolder(b.Agent), slices.Concat(b.Base, msg.Body))
		step.After(b.Agent, limit.WatchEvery, nil)
		return nil
	}
	var w watchedBackup
	_ = json.Unmarshal(step.Get(backupFolder(b.Agent)), &w) // It stays empty if there is none.
	switch {
	case b.ID == w.ID && b.Relaunches < w.Relaunches, isClosed(step, b.ID):
		// It is from a copy that was taken for lost, or from the other side of a fork.
		return nil
	case b.Base != nil:
		// The traveller hears of this, and makes its next backup whole.
		return agentrt.Reject(errors.New("the home lacks the backup that this one amends"))
	case b.State != itinerary.Running:
		release(step, &b)
		return mailbox(step, msg)
	case b.TooLarge && b.ID == w.ID:
		// An older backup is better than none.
		return nil
	default:
		step.Put(amendmentFolder(b.Agent), journey.Digest(msg.Body))
		return (&watchedBackup{Backup: b}).keep(step)
	}
}

// release stops watching a traveller whose journey is over.
func release(step *agentrt.Step, b *journey.Backup) {
	step.Delete(backupFolder(b.Agent))
	step.Delete(amendmentFolder(b.Agent))
	if b.Relaunches > 0 || b.Protect == agentrt.Guarded {
		markClosed(step, b.ID)
	}
}

func (w *watchedBackup) keep(step *agentrt.Step) error {
	stored, err := json.Marshal(w)
	step.Put(backupFolder(w.Agent), stored)
	step.After(w.Agent, limit.WatchEvery, nil)
	return err
}

// relaunch starts a lost traveller again, or else turns its backup into mail.
func (w *watchedBackup) relaunch(step *agentrt.Step) error {
	if amendment := step.Get(amendmentFolder(w.Agent)); len(amendment) > sha256.Size {
		w.Amend(amendment[sha256.Size:])
	}
	step.Delete(amendmentFolder(w.Agent))
	switch {
	case !slices.Contains([]agentrt.Protection{agentrt.Memory, agentrt.Disk, agentrt.Guarded}, w.Protect):
		w.Reason = fmt.Sprintf("the agent was lost, and a relaunch could repeat steps, which %s rules out", w.Protect)
	case w.TooLarge:
		w.Reason = "the agent was lost, and was too large to back up"
	case w.Tries >= limit.Attempts:
		w.Reason = fmt.Sprintf("the agent was lost again after each of %d relaunches from this backup", w.Tries)
	default:
		w.Relaunches, w.Tries = w.Relaunches+1, w.Tries+1
		step.Spawn(w.Agent, agentrt.Spec{Kind: w.Kind, Protect: w.Protect, On: "*"})
		step.Send(w.Agent, w.Encode())
		return w.keep(step)
	}
	return w.fail(step)
}

// fail turns the backup into mail, which is the journey's one result.
func (w *watchedBackup) fail(step *agentrt.Step) error {
	w.State, w.Journey = itinerary.Failed, nil
	step.Delete(backupFolder(w.Agent))
	markClosed(step, w.ID)
	return mailbox(step, agentrt.Message{From: w.Agent, Body: w.Encode()})
}
