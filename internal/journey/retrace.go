package journey

import (
	"crypto/sha256"
	"slices"
	"strings"
)

// A place drops a step that it has run, but cannot know what another has. So after a
// relaunch the agent first visits each place that the lost copy may have chosen for a
// step, and runs the step where it finds it.

// stepID is the same at every alternative, and after every relaunch.
func (j *journey) stepID(i int) (id [24]byte) {
	digest := sha256.Sum256([]byte(j.ID + j.stage(i).ID))
	copy(id[:], digest[:])
	return id
}

// unsearched lists the places where an earlier run of a step has yet to be looked for.
func (j *journey) unsearched(i int) []string {
	if j.Relaunches == 0 {
		return nil
	}
	places := j.step(i).At
	// An agent that is at a label stays where it is.
	if j.Last != "" && slices.ContainsFunc(places, isLabel) {
		places = slices.Concat([]string{j.Last}, places)
	}
	if len(places) == 1 {
		return nil
	}
	return places[min(j.stage(i).Searched, len(places)):]
}

func isLabel(place string) bool { return strings.Contains(place, "=") }

func (j *journey) searching(i int) bool { return len(j.unsearched(i)) > 0 }

// ahead lists the places that a step has yet to go to in this round.
func (j *journey) ahead(i int) []string {
	return slices.Concat(j.unsearched(i), j.step(i).At[j.stage(i).Choice:])
}
