package itinerary

import "slices"

// Order lists the indexes of the steps so that each follows those in its After. Of
// the steps that may go next, it takes the first in the file. It leaves out steps
// that wait for a cycle or an unknown step, which a parsed plan never has.
func (p Plan) Order() []int {
	waits := make([]int, len(p.Steps))
	waiters := map[string][]int{}
	for i, step := range p.Steps {
		waits[i] = len(step.After)
		for _, id := range step.After {
			waiters[id] = append(waiters[id], i)
		}
	}
	order := make([]int, 0, len(p.Steps))
	for next := slices.Index(waits, 0); next >= 0; next = slices.Index(waits, 0) {
		order, waits[next] = append(order, next), -1
		for _, waiter := range waiters[p.Steps[next].ID] {
			waits[waiter]--
		}
	}
	return order
}

// cycle returns steps of which each waits for the next and the last for the first, or
// nil. Every ID in an After must be a step's.
func (p Plan) cycle() []int {
	stuck := map[string]int{}
	for i, step := range p.Steps {
		stuck[step.ID] = i
	}
	for _, i := range p.Order() {
		delete(stuck, p.Steps[i].ID)
	}
	isStuck := func(id string) bool { _, found := stuck[id]; return found }
	at := slices.IndexFunc(p.Steps, func(s Step) bool { return isStuck(s.ID) })
	if at < 0 {
		return nil
	}
	var path []int
	for !slices.Contains(path, at) {
		after := p.Steps[at].After
		path, at = append(path, at), stuck[after[slices.IndexFunc(after, isStuck)]]
	}
	return path[slices.Index(path, at):]
}
