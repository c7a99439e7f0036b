package kinds

import (
	"bytes"
	"errors"
	"slices"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/limit"
)

// Courier is the kind of a journey that names none.
const Courier = "courier"

// resultsFolder has a line for each of a courier's latest results.
const resultsFolder = "results"

// courier runs each message against the store of the place where it is. A step of
// its itinerary, which comes from itself, has its own result as the reply. Anyone
// else gets the results so far.
func courier(step *agentrt.Step, msg agentrt.Message) error {
	if msg.Type != agentrt.Request {
		return nil
	}
	var result []byte
	results := step.Get(resultsFolder)
	if command := bytes.TrimRight(msg.Body, "\r\n"); len(bytes.TrimSpace(command)) > 0 {
		var err error
		if result, err = step.Use(agentrt.Store, command); errors.Is(err, fault.Invalid) || errors.Is(err, fault.TooLarge) {
			return agentrt.Reject(err)
		} else if err != nil {
			return err
		}
		for len(results) > limit.ResultBytes {
			_, results, _ = bytes.Cut(results, []byte("\n"))
		}
		results = slices.Concat(results, result, []byte("\n"))
		step.Put(resultsFolder, results)
	}
	if msg.From == step.Name() {
		results = result
	}
	step.Reply(results)
	return nil
}
