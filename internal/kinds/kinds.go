// Package kinds holds the agents that every peer can run.
package kinds

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/fpnode/fpnode/agentrt"
)

// Mailbox is a kind that the runtime also reads and trims.
const Mailbox = "mailbox"

// Builtin returns the built-in kinds in a map of the caller's own.
func Builtin() agentrt.Kinds {
	return agentrt.Kinds{"echo": echo, "counter": counter, Mailbox: mailbox, Courier: courier, Home: home}
}

func echo(step *agentrt.Step, msg agentrt.Message) error {
	step.Reply(msg.Body)
	return nil
}

func counter(step *agentrt.Step, msg agentrt.Message) error {
	add := int64(1)
	if text := bytes.TrimSpace(msg.Body); len(text) > 0 {
		var err error
		if add, err = strconv.ParseInt(string(text), 10, 64); err != nil {
			return agentrt.Reject(fmt.Errorf("a counter takes a decimal integer of 64 bits, not %.40q", text))
		}
	}
	before := number(step.Get("total"))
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

// number reads a decimal folder that a kind wrote itself. An absent one is 0.
func number(folder []byte) int64 {
	if folder == nil {
		return 0
	}
	n, _ := strconv.ParseInt(string(folder), 10, 64)
	return n
}
