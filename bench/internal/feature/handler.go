package feature

import (
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/bench/internal/count"
)

// Kind names Handler, which every peer must have.
const Kind = "bench-errands"

const (
	ask       = "ask"
	setTimers = "timers"
	echo      = "echo"
)

// Handler counts messages, answers and timers. It does not count an errand, which
// is a request to its place's store, or a word and how many times to do it.
func Handler(step *agentrt.Step, msg agentrt.Message) error {
	if msg.Err != nil {
		return agentrt.Reject(msg.Err)
	}
	errand, number, isErrand := strings.Cut(string(msg.Body), " ")
	if !isErrand {
		return count.Alone(step, msg)
	}
	if errand == "put" {
		value, err := step.Use(agentrt.Store, msg.Body)
		step.Reply(value)
		return err
	}
	times, err := strconv.Atoi(number)
	for i := range times {
		if errand == ask {
			step.Ask(echo, []byte(body))
		} else {
			step.After(step.ID()+strconv.Itoa(i), Delay, []byte(body))
		}
	}
	return err
}
