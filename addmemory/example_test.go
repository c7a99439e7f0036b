package addmemory_test

import (
	"fmt"

	"github.com/fpnode/fpnode/addmemory"
)

func ExampleAdd() {
	const n = 2
	var m addmemory.Memory
	add := func(site addmemory.Site, moves uint64) {
		m = addmemory.Add(n, addmemory.Entry{Site: site, Counter: addmemory.Counter{Birth: 1, Moves: moves}}, m)
		fmt.Println(m)
	}
	add(10, 1)
	add(20, 2)
	add(10, 3) // A revisit replaces the site's earlier entry.
	add(10, 1) // Late news changes nothing.
	add(30, 4) // The oldest entry makes room.
	// Output:
	// [{10 1.0.1}]
	// [{20 1.0.2} {10 1.0.1}]
	// [{10 1.0.3} {20 1.0.2}]
	// [{10 1.0.3} {20 1.0.2}]
	// [{30 1.0.4} {10 1.0.3}]
}
