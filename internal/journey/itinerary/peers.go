package itinerary

import (
	"slices"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
	"github.com/fpnode/fpnode/internal/members"
)

// Peer is a member of the cluster that has not left.
type Peer = members.Member

// cluster is sorted by name.
type cluster []Peer

func newCluster(peers []Peer) cluster {
	return slices.SortedFunc(slices.Values(peers), func(a, b Peer) int { return strings.Compare(a.Name, b.Name) })
}

// namesAt lists the peers at a place. An itinerary must name its places, so it cannot
// say [members.Anywhere].
func (c cluster) namesAt(place string) (names []string) {
	if place == "" || place == members.Anywhere {
		return nil
	}
	for _, p := range c {
		if p.At(place) {
			names = append(names, p.Name)
		}
	}
	return names
}

// spellings lists what a misspelt place may have meant, sorted.
func (c cluster) spellings() (places []string) {
	for _, p := range c {
		places = append(places, p.Name, p.ID)
		for key, value := range p.Labels {
			places = append(places, key+"="+value)
		}
	}
	slices.Sort(places)
	return slices.DeleteFunc(slices.Compact(places), func(place string) bool { return place == "" })
}

// places reads a step's at. A label is kept, to be looked up when the step is due,
// unless the step is voted: an electorate is fixed at launch.
func (c cluster) places(at field, step string, electorate bool) ([]string, error) {
	words, err := at.words()
	switch {
	case err != nil:
		return nil, err
	case len(words) == 0:
		return nil, invalid(at.line, "step %q needs at: a peer, a label such as role=depot, or a list of them", step)
	case len(words) > limit.Alternatives:
		return nil, refuse(fault.TooLarge, at.line, "step %q names %d places, and the limit is %d", step, len(words), limit.Alternatives)
	}
	var places []string
	seen := map[string]bool{}
	for _, word := range words {
		names := c.namesAt(word.text)
		if names == nil {
			return nil, c.unknown(word)
		}
		if strings.Contains(word.text, "=") && !electorate {
			names = []string{word.text}
		}
		for _, name := range names {
			if !seen[name] {
				seen[name], places = true, append(places, name)
			}
		}
	}
	switch n := len(places); {
	case !electorate:
	case n > limit.Electors:
		return nil, refuse(fault.TooLarge, at.line, "a voted step runs on at most %d peers, and step %q has %d", limit.Electors, step, n)
	case n < 3 || n%2 == 0:
		return nil, invalid(at.line, "a voted step runs on an odd number of different peers, at least 3, and step %q has %d: %s",
			step, n, strings.Join(places, ", "))
	}
	return places, nil
}

func (c cluster) unknown(place value) error {
	hint := suggest(place.text, c.spellings(), "`fpnode peers` lists them")
	if strings.Contains(place.text, ",") {
		hint = listHint
	}
	if strings.Contains(place.text, "=") {
		return refuse(fault.UnknownPeer, place.line, "no peer has the label %.64q; %s", place.text, hint)
	}
	return refuse(fault.UnknownPeer, place.line, "the cluster has no peer %.64q; %s", place.text, hint)
}
