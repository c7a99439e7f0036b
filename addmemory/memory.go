// Package addmemory is the bounded memory of sites from appendix A of Moreau's
// "A Fault-Tolerant Directory Service for Mobile Agents based on Forwarding
// Pointers". An agent's past sites and a site's forwarding pointers are both
// such memories.
package addmemory

import "slices"

// Entry says that the agent was at Site when its counter was Counter.
type Entry struct {
	Site    Site
	Counter Counter
}

// Memory lists entries with distinct sites, by falling counter. It is a value:
// no function here changes one in place, so copies may share their elements.
type Memory []Entry

// Add is the paper's add: m with e in its place, cut to the newest n entries.
// It never replaces what m knows of a site or a counter with something older.
func Add(n int, e Entry, m Memory) Memory {
	m = insert(e, m)
	return m[:min(n, len(m))]
}

func insert(e Entry, m Memory) Memory {
	for i, known := range m {
		if e.Counter.After(known.Counter) {
			return slices.Concat(m[:i], Memory{e}, Remove(e.Site, m[i:]))
		}
		if known.Site == e.Site || known.Counter == e.Counter {
			return m
		}
	}
	return slices.Concat(m, Memory{e})
}

// Remove is the paper's remove: m without its entry for site.
func Remove(site Site, m Memory) Memory {
	i := m.index(site)
	if i < 0 {
		return m
	}
	return slices.Concat(m[:i], m[i+1:])
}

// Has reports whether m has an entry for site.
func (m Memory) Has(site Site) bool { return m.index(site) >= 0 }

func (m Memory) index(site Site) int {
	return slices.IndexFunc(m, func(e Entry) bool { return e.Site == site })
}

// Newest is the highest counter in m, or zero.
func (m Memory) Newest() Counter {
	if len(m) == 0 {
		return Counter{}
	}
	return m[0].Counter
}

// Above is the part of m whose counters are after c.
func (m Memory) Above(c Counter) Memory {
	for i, e := range m {
		if !e.Counter.After(c) {
			return m[:i]
		}
	}
	return m
}

// Sites lists the sites, newest first.
func (m Memory) Sites() []Site {
	sites := make([]Site, len(m))
	for i, e := range m {
		sites[i] = e.Site
	}
	return sites
}
