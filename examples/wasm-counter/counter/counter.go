// Package counter is an agent that adds up what it is sent. Nothing in it says
// whether it runs compiled in or as a module.
package counter

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/fpnode/fpnode/agentrt"
)

// Handle adds a decimal integer, or 1 if there is none, and replies with the total.
func Handle(step *agentrt.Step, msg agentrt.Message) error {
	add := int64(1)
	if text := bytes.TrimSpace(msg.Body); len(text) > 0 {
		var err error
		if add, err = strconv.ParseInt(string(text), 10, 64); err != nil {
			// Any other error would be tried again for minutes, if nobody waits for it.
			return agentrt.Reject(fmt.Errorf("a counter takes a decimal integer of 64 bits, not %.40q", text))
		}
	}
	// A folder that is absent parses as 0.
	before, _ := strconv.ParseInt(string(step.Get("total")), 10, 64)
	after := before + add
	if (after > before) != (add > 0) {
		return agentrt.Reject(fmt.Errorf("adding %d to %d would overflow the counter", add, before))
	}
	total := strconv.AppendInt(nil, after, 10)
	if add != 0 {
		step.Put("total", total)
	}
	step.Reply(total)
	return nil
}
