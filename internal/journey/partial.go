package journey

import (
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// A whole backup grows with the plan, so one after each step would make a journey
// quadratic. A partial backup has all that has changed since the last whole one. It thus
// replaces the partial one before it, and does not depend on that having arrived.

// changedFolder, in a partial backup, has the stages that have changed, by their indexes.
const changedFolder = "\x00changed"

// growth bounds the bytes that one of a partial backup adds to a whole one. A result is
// in the report too, where JSON can take six bytes for one.
const growth = 6

// base is a traveller's last whole backup.
type base struct {
	Digest []byte `json:"digest"`
	Bytes  int    `json:"bytes"`
	// Since has the steps that were settled after it.
	Since []int `json:"since,omitempty"`
}

// Digest names a whole backup by its message.
func Digest(body []byte) []byte {
	digest := sha256.Sum256(body)
	return digest[:]
}

// writtenOnce reports whether a folder of the journey never changes.
func writtenOnce(folder string) bool {
	return folder == planFolder || strings.HasPrefix(folder, resultPrefix)
}

// partialBackup is nil if the backup must be whole.
func (j *journey) partialBackup() []byte {
	if j.Base == nil || j.State != itinerary.Running {
		return nil
	}
	// At this point the partial backups have together cost as much as a whole one.
	if settled := len(j.Base.Since); settled*settled > 2*j.Length {
		return nil
	}
	report := itinerary.Report{State: j.State, Relaunches: j.Relaunches}
	b := j.newBackup(report, func(folder string) bool { return !writtenOnce(folder) })
	if b.Briefcase == nil {
		return nil
	}
	changed := map[int]stage{}
	for _, i := range slices.AppendSeq(slices.Clone(j.Base.Since), j.Started.all()) {
		changed[i] = j.packedStage(i)
		if result := j.env.Briefcase.Get(resultFolder(i)); result != nil {
			b.Journey[resultFolder(i)] = result
		}
	}
	head := j.progress
	head.index = index{}
	b.Base, b.Journey[progressFolder], b.Journey[changedFolder] = j.Base.Digest, encode(&head), encode(&changed)
	if body := b.Encode(); j.Base.Bytes+growth*len(body) <= backupBytes {
		return body
	}
	return nil
}

// Amend brings a whole backup up to date with the message of a partial one. That can come
// from any agent, and changes nothing if it does not fit.
func (b *Backup) Amend(body []byte) {
	var (
		partial     Backup
		whole, head progress
		changed     map[int]stage
	)
	if json.Unmarshal(body, &partial) != nil || json.Unmarshal(b.Journey[progressFolder], &whole) != nil {
		return
	}
	if json.Unmarshal(partial.Journey[progressFolder], &head) != nil || json.Unmarshal(partial.Journey[changedFolder], &changed) != nil {
		return
	}
	head.Stages = whole.Stages
	for i, s := range changed {
		if i < 0 || i >= len(head.Stages) {
			return
		}
		head.Stages[i] = s
	}
	maps.DeleteFunc(b.Journey, func(folder string, _ []byte) bool { return !writtenOnce(folder) })
	maps.Copy(b.Journey, partial.Journey)
	delete(b.Journey, changedFolder)
	b.Kind, b.Briefcase, b.Journey[progressFolder] = partial.Kind, partial.Briefcase, encode(&head)
	b.Report = head.report(func(folder string) []byte { return b.Journey[folder] })
	// JSON replaces each byte that is no UTF-8, and a home needs a backup to encode as it does once stored.
	for i := range b.Steps {
		b.Steps[i].Result = string([]rune(b.Steps[i].Result))
	}
}
