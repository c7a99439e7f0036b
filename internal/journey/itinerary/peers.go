package itinerary

import (
	"maps"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Peer is a member of the cluster that has not left.
type Peer struct {
	Name string
	// ID is its libp2p ID, as text.
	ID     string
	Labels map[string]string
}

// cluster gives the sorted names of the peers at each place: a name, an ID or a label.
type cluster map[string][]string

func newCluster(peers []Peer) cluster {
	c := cluster{}
	for _, p := range slices.SortedFunc(slices.Values(peers), func(a, b Peer) int { return strings.Compare(a.Name, b.Name) }) {
		c[p.Name], c[p.ID] = []string{p.Name}, []string{p.Name}
		for key, value := range p.Labels {
			c[key+"="+value] = append(c[key+"="+value], p.Name)
		}
	}
	delete(c, "")
	return c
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
		names := c[word.text]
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
	hint := suggest(place.text, slices.Sorted(maps.Keys(c)), "`fpnode peers` lists them")
	if strings.Contains(place.text, ",") {
		hint = listHint
	}
	if strings.Contains(place.text, "=") {
		return refuse(fault.UnknownPeer, place.line, "no peer has the label %.64q; %s", place.text, hint)
	}
	return refuse(fault.UnknownPeer, place.line, "the cluster has no peer %.64q; %s", place.text, hint)
}
