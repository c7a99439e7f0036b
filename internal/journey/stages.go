package journey

import (
	"encoding/json"
	"iter"
	"maps"
	"math/bits"
	"slices"
	"strconv"
	"time"

	"github.com/fpnode/fpnode/internal/journey/itinerary"
)

// The stages are kept in pages, so that a step decodes and writes only those near its
// own, and yet a move does not carry a folder for every step.
const (
	pagePrefix   = "\x00stages "
	resultPrefix = "\x00result "
	pageStages   = 16
	// inlineBytes is the longest result that is kept in its stage. A longer one has a
	// folder of its own, so that it is written once.
	inlineBytes = 128
)

func pageFolder(page int) string   { return pagePrefix + strconv.Itoa(page) }
func resultFolder(step int) string { return resultPrefix + strconv.Itoa(step) }

// stage is the progress of one step.
type stage struct {
	ID     string          `json:"id"`
	State  itinerary.State `json:"state"`
	At     string          `json:"at,omitempty"`
	Result []byte          `json:"result,omitempty"`
	// Reason, while it is pending, is why the last try came to nothing.
	Reason string `json:"reason,omitempty"`

	links

	// The rest is set from its first try until it is settled.
	Deadline  time.Time `json:"deadline,omitzero"`
	NotBefore time.Time `json:"not_before,omitzero"`
	// Choice is the alternative to try, and Failed those at which the handler failed.
	Choice int   `json:"choice,omitempty"`
	Failed []int `json:"failed,omitempty"`
	// Searched counts the places where a relaunch has looked for an earlier run.
	Searched int `json:"searched,omitempty"`
	// Busy is set if this round has met a failure that may pass.
	Busy bool `json:"busy,omitempty"`
}

// links is what a pending stage knows of the plan.
type links struct {
	// Span is where its step's JSON begins and ends in the plan's.
	Span [2]int `json:"span,omitzero"`
	// Waits counts the pending steps that it comes after, and Waiters has those that
	// come after it.
	Waits   int   `json:"waits,omitempty"`
	Waiters []int `json:"waiters,omitempty"`
}

func (s *stage) started() bool { return !s.Deadline.IsZero() }

// fits reports whether a stage can be that of a step.
func (s *stage) fits(step *itinerary.Step) bool {
	return s.Choice >= 0 && s.Choice < len(step.At) && s.Searched >= 0
}

// stage returns a step's stage, whose changes save will keep.
func (j *journey) stage(i int) *stage {
	if i < 0 || i >= j.Length {
		j.damaged = true
		return &stage{}
	}
	number := i / pageStages
	page, read := j.pages[number]
	if !read {
		length := min(pageStages, j.Length-number*pageStages)
		page = make([]stage, 0, length)
		if json.Unmarshal(j.env.Briefcase.Get(pageFolder(number)), &page) != nil || len(page) != length {
			j.damaged = true
			return &stage{}
		}
		j.pages[number] = page
	}
	return &page[i%pageStages]
}

// step returns a pending step of the plan.
func (j *journey) step(i int) *itinerary.Step {
	if step := j.steps[i]; step != nil {
		return step
	}
	s, step, plan := j.stage(i), &itinerary.Step{}, j.env.Briefcase.Get(planFolder)
	from, to := s.Span[0], s.Span[1]
	if from < 0 || from > to || to > len(plan) || json.Unmarshal(plan[from:to], step) != nil || !s.fits(step) {
		j.damaged, s.Choice, s.Searched, step.At = true, 0, 0, []string{""}
	}
	j.steps[i] = step
	return step
}

func (j *journey) savePages() {
	for _, number := range slices.Sorted(maps.Keys(j.pages)) {
		folder, page := pageFolder(number), encode(new(j.pages[number]))
		if !slices.Equal(page, j.env.Briefcase.Get(folder)) {
			j.env.Briefcase.Set(folder, page)
		}
	}
}

// keepResult stores the reply of a step that is done.
func (j *journey) keepResult(i int, s *stage, reply []byte) {
	if j.ResultBytes += len(reply); len(reply) <= inlineBytes {
		s.Result = reply
	} else {
		j.env.Briefcase.Set(resultFolder(i), slices.Clone(reply))
	}
}

// stepSet has a bit for each step.
type stepSet []byte

func (s *stepSet) add(i int) {
	for len(*s) <= i/8 {
		*s = append(*s, 0)
	}
	(*s)[i/8] |= 1 << (i % 8)
}

func (s *stepSet) remove(i int) {
	if s.has(i) {
		(*s)[i/8] &^= 1 << (i % 8)
	}
}

func (s *stepSet) has(i int) bool { return i >= 0 && i/8 < len(*s) && (*s)[i/8]&(1<<(i%8)) != 0 }

// all is in the plan's order. The step that it has come to may be removed.
func (s *stepSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for at, set := range *s {
			for ; set != 0; set &= set - 1 {
				if !yield(at*8 + bits.TrailingZeros8(set)) {
					return
				}
			}
		}
	}
}
