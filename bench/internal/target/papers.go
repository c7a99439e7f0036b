package target

import (
	"fmt"
	"math"
	"strconv"

	"github.com/fpnode/fpnode/bench/internal/results"
)

// Comparison is one of our ratios, and the one that a paper gives.
type Comparison struct{ Name, Ours, Paper string }

// napMillis is table 2 of the paper on NAP: a move with 0 to 4 rear guards.
var napMillis = [...]float64{54, 138, 235, 311, 405}

// Compare returns the comparisons that the results allow.
func Compare(file results.File) (comparisons []Comparison) {
	compare := func(name string, ours float64, unit, paper string) {
		if !math.IsNaN(ours) {
			comparisons = append(comparisons, Comparison{name, results.Figure(ours) + unit, paper})
		}
	}
	move := medians(file["guards"], results.P50Millis)
	for guards := 1; guards < len(napMillis); guards++ {
		name := fmt.Sprintf("a move with %d guards ÷ none", guards)
		if guards == 1 {
			name = "a move with 1 guard ÷ none"
		}
		compare(name, move(strconv.Itoa(guards))/move("0"), "×",
			fmt.Sprintf("NAP: %.1f×", napMillis[guards]/napMillis[0]))
	}

	tour := medians(file["stages"], results.P50Millis)
	compare("a tour with 3 replicas ÷ 1", tour("3")/tour("1"), "×", "FATOMAS: 3 to 4×")
	for _, variant := range []struct{ suffix, name string }{{"", "witnesses following"}, {"-pinned", "witnesses pinned"}} {
		// The overhead is the time beyond that of one replica. Without any, it has no growth.
		if atThree, atSeven := tour("3"+variant.suffix)-tour("1"), tour("7"+variant.suffix)-tour("1"); atThree > 0 {
			compare("growth of the overhead from 3 to 7 replicas, "+variant.name, 100*(atSeven/atThree-1), "%",
				"lazy replication: 75%; synchronous: 184%")
		}
	}
	return comparisons
}
