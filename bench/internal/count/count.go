// Package count is the handler behind the benchmark's agents. It stands apart so
// that it can be built as a WebAssembly module too.
package count

import (
	"encoding/binary"

	"github.com/fpnode/fpnode/agentrt"
)

const folder = "count"

// Alone counts its messages, and does nothing more.
var Alone = With(func(*agentrt.Step, []byte, uint64) {})

// With counts each message, and then does the work. An empty message asks for the
// count, and is not counted.
func With(work func(step *agentrt.Step, body []byte, earlier uint64)) agentrt.Kind {
	return func(step *agentrt.Step, msg agentrt.Message) error {
		count := step.Get(folder)
		if count == nil {
			count = make([]byte, 8)
		}
		if len(msg.Body) == 0 {
			step.Reply(count)
			return nil
		}
		earlier := binary.BigEndian.Uint64(count)
		binary.BigEndian.PutUint64(count, earlier+1)
		step.Put(folder, count)
		work(step, msg.Body, earlier)
		return nil
	}
}
