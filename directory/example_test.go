package directory_test

import (
	"fmt"

	"github.com/fpnode/fpnode/addmemory"
	"github.com/fpnode/fpnode/directory"
)

// An agent starts on site 1 and moves through 2, 3 and 4, with N=2. Each site that it
// has left then has a way on that avoids any one other.
func Example() {
	tables := map[addmemory.Site]*directory.Tables{1: {}, 2: {}, 3: {}, 4: {}}
	self := func(site addmemory.Site) directory.Self { return directory.Self{Site: site, N: 2} }
	tables[1].Create(self(1), directory.Claim{Birth: 1, Origin: 1})

	for to := addmemory.Site(2); to <= 4; to++ {
		host := tables[to]
		host.ReceiveAgent(self(to), tables[to-1].MigrateAgent(self(to-1)))
		ack := host.SendAck(self(to))
		for _, owed := range host.Ack {
			tables[owed.Site].ReceiveAck(self(owed.Site), ack)
			host.ConfirmAck(owed.Site, ack.Counter)
		}
	}

	for site := addmemory.Site(1); site <= 3; site++ {
		fmt.Print(site, " points at")
		for _, pointer := range tables[site].Loc {
			fmt.Print(" ", pointer.Site)
		}
		fmt.Println()
	}
	// Output:
	// 1 points at 3 2
	// 2 points at 4 3
	// 3 points at 4
}
