package node

import "iter"

// callTable finds the calls under way by their numbers. Those are consecutive and
// mostly end in order, so a page of them costs one entry in the map.
type callTable struct {
	pages map[uint64]*callPage
}

const callsPerPage = 64

type callPage struct {
	calls [callsPerPage]*Pending
	// ended counts up to callsPerPage, at which the page goes.
	ended int
}

func (t *callTable) add(p *Pending) {
	page := t.pages[p.id/callsPerPage]
	if page == nil {
		if t.pages == nil {
			t.pages = map[uint64]*callPage{}
		}
		if page = (&callPage{}); p.id < callsPerPage {
			// No call has the number zero.
			page.ended = 1
		}
		t.pages[p.id/callsPerPage] = page
	}
	page.calls[p.id%callsPerPage] = p
}

func (t *callTable) remove(id uint64) (p *Pending) {
	page := t.pages[id/callsPerPage]
	p, page.calls[id%callsPerPage] = page.calls[id%callsPerPage], nil
	if page.ended++; page.ended == callsPerPage {
		delete(t.pages, id/callsPerPage)
	}
	return p
}

func (t *callTable) all() iter.Seq[*Pending] {
	return func(yield func(*Pending) bool) {
		for _, page := range t.pages {
			for _, p := range page.calls {
				if p != nil && !yield(p) {
					return
				}
			}
		}
	}
}
