package demo

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/fpnode/fpnode/node"
)

// columnWidth fits the longest city and a gap.
const columnWidth = 8

// draw shows the pointers as a grid, with a row for each peer and a column for
// each peer that it may point at, and the path that a message took through them.
func (d *demo) draw(path []string) {
	var header []byte
	for _, p := range d.peers {
		header = fmt.Appendf(header, "%-*s", columnWidth, " "+p.name)
	}
	d.sayf("   %*s%s", columnWidth, "", bytes.TrimRight(header, " "))
	for i, p := range d.peers {
		d.sayf("   %-*s%s", columnWidth, p.name, d.row(i, path))
	}
	d.sayf("\n   o a peer   ---> a pointer   ===* the pointer taken   x a stopped peer")
}

func (d *demo) row(from int, path []string) string {
	p := d.peers[from]
	margin := strings.Repeat(" ", from*columnWidth+columnWidth/2-1)
	switch {
	case p.stopped:
		return margin + "x"
	case p.name == path[len(path)-1]:
		return margin + "o " + agent
	}
	taken := -1
	if hop := slices.Index(path, p.name); hop >= 0 {
		taken = slices.Index(cities, path[hop+1])
	}
	var row, gap strings.Builder
	for to := from + 1; to < len(d.peers); to++ {
		line := "-"
		if to <= taken {
			line = "="
		}
		gap.WriteString(strings.Repeat(line, columnWidth-1))
		if !slices.ContainsFunc(d.pointers[p.name], func(pointer node.Pointer) bool { return pointer.Site == cities[to] }) {
			gap.WriteString(line)
			continue
		}
		head := ">"
		if d.peers[to].stopped {
			head = "x"
		} else if to == taken {
			head = "*"
		}
		row.WriteString(gap.String() + head)
		gap.Reset()
	}
	return margin + "o" + row.String()
}

func arrows(path []string) string { return strings.Join(path, " -> ") }
