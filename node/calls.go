package node

import "iter"

// callTable finds the calls under way by their numbers. Those are consecutive and
// mostly end in order, so a page of them costs one entry in the map.
type callTable struct {
	pages map[uint64]*callPage
	// recent is the page that was used last.
	recent *callPage
}

const callsPerPage = 64

type callPage struct {
	number uint64
	calls  [callsPerPage]*Pending
	// ended counts up to callsPerPage, at which the page goes.
	ended int
}

func (t *callTable) page(id uint64) *callPage {
	number := id / callsPerPage
	if t.recent != nil && t.recent.number == number {
		return t.recent
	}
	t.recent = t.pages[number]
	if t.recent == nil {
		if t.pages == nil {
			t.pages = map[uint64]*callPage{}
		}
		t.recent = &callPage{number: number}
		if number == 0 {
			// No call has the number zero.
			t.recent.ended = 1
		}
		t.pages[number] = t.recent
	}
	return t.recent
}

func (t *callTable) add(p *Pending) { t.page(p.id).calls[p.id%callsPerPage] = p }

func (t *callTable) remove(id uint64) (p *Pending) {
	page := t.page(id)
	p, page.calls[id%callsPerPage] = page.calls[id%callsPerPage], nil
	page.ended++
	if page.ended == callsPerPage {
		delete(t.pages, page.number)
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
