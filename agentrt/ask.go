package agentrt

import "strconv"

// askID is that of a step's nth question. It is the same in a guest as in its host, so it
// need not pass between them.
func askID(stepID string, nth int) string { return stepID + "." + strconv.Itoa(nth) }
