package router_test

import (
	"fmt"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/router"
)

// A site has three pointers, and the newest leads to a site that is down.
func ExampleNextHops() {
	var loc addmemory.Memory
	for site := range addmemory.Site(3) {
		loc = addmemory.Add(3, addmemory.Entry{Site: site + 1, Counter: addmemory.Counter{Moves: uint64(site + 1)}}, loc)
	}
	alive := func(site addmemory.Site) bool { return site != 3 }
	for _, mode := range []router.Mode{router.Simple, router.Failover, router.Flood} {
		var sites []addmemory.Site
		for _, hop := range router.NextHops(mode, loc, alive, 0) {
			sites = append(sites, hop.Site)
		}
		fmt.Println(mode, sites)
	}
	// Output:
	// simple []
	// failover [2]
	// flood [2 1]
}
