package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/agentrt"
)

// summary is all that leaves the peers.
type summary struct {
	Readings int     `json:"readings"`
	Sum      float64 `json:"sum"`
	Highest  float64 `json:"highest"`
	// Missed says, by peer, why its readings are not counted.
	Missed map[string]string `json:"missed,omitempty"`
}

// trip is the surveyor's state. It goes to the peers in Ahead, and then Home.
type trip struct {
	Home, ReportTo string
	Ahead          []string
	Summary        summary
}

// surveyor is the kind on a peer whose readings are in a file. Its first message is
// a trip, and each later step follows a move.
func surveyor(readings string) agentrt.Kind {
	return func(step *agentrt.Step, msg agentrt.Message) error {
		state := step.Get("trip")
		if msg.Type == agentrt.Request {
			state = msg.Body
		}
		t := trip{Summary: summary{Missed: map[string]string{}}}
		if err := json.Unmarshal(state, &t); err != nil {
			return agentrt.Reject(err)
		}
		switch {
		case msg.Type == agentrt.Request:
		case msg.Type != agentrt.Checkpoint:
			// A move that is refused leaves its checkpoint to run where the agent is.
			return nil
		case len(t.Ahead) == 0:
			// If home refuses it, the report finds its own way there.
			report, err := json.Marshal(t.Summary)
			step.Send(t.ReportTo, report)
			step.Exit()
			return err
		case step.Peer() != t.Ahead[0]:
			t.Summary.Missed[t.Ahead[0]], t.Ahead = "it refused the agent, or did not answer", t.Ahead[1:]
		default:
			if err := t.Summary.add(readings); err != nil {
				t.Summary.Missed[step.Peer()] = err.Error()
			}
			t.Ahead = t.Ahead[1:]
		}
		step.MoveTo(append(t.Ahead, t.Home)[0])
		step.Checkpoint(nil)
		state, err := json.Marshal(t)
		step.Put("trip", state)
		return err
	}
}

// add counts a file with one number on each line: all of it, or none.
func (s *summary) add(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	next, lines := *s, bufio.NewScanner(file)
	for line := 1; err == nil && lines.Scan(); line++ {
		text := strings.TrimSpace(lines.Text())
		if text == "" {
			continue
		}
		reading, invalid := strconv.ParseFloat(text, 64)
		if invalid != nil || math.IsNaN(reading) || math.IsInf(reading, 0) {
			err = fmt.Errorf("line %d is not a number", line)
		}
		if next.Readings == 0 || reading > next.Highest {
			next.Highest = reading
		}
		next.Readings, next.Sum = next.Readings+1, next.Sum+reading
	}
	if err = errors.Join(err, lines.Err(), file.Close()); err == nil {
		*s = next
	}
	return err
}
