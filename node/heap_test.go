package node

import "testing"

func TestMemoryIsGivenBackOnceAfterEachBurst(t *testing.T) {
	var r residency
	for i, step := range []struct {
		resident int
		fell     bool
	}{
		{burstNames - 1, false}, {0, false},
		{burstNames, false}, {burstNames / 2, false}, {burstNames / 4, true}, {0, false},
		{2 * burstNames, false}, {0, true},
	} {
		if r.fell(step.resident) != step.fell {
			t.Errorf("step %d, to %d names: want %v", i, step.resident, step.fell)
		}
	}
}
