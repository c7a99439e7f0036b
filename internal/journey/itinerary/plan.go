// Package itinerary reads the file that says where an agent must go, and names
// the states of its journey.
package itinerary

import (
	"time"

	"github.com/fpnode/fpnode/agentrt"
)

// Plan is an itinerary that has been checked. Its JSON is stored in agents.
type Plan struct {
	Name    string             `json:"name"`
	Kind    string             `json:"kind"`
	Protect agentrt.Protection `json:"protect"`
	// Home is the agent that gets a backup after every BackupEvery steps, or empty.
	Home        string `json:"home,omitempty"`
	BackupEvery int    `json:"backup_every,omitempty"`
	// PartialBackups is set if the home is known to take them. No file can set it.
	PartialBackups bool `json:"partial_backups,omitempty"`
	// Steps is in the file's order.
	Steps []Step `json:"steps"`
}

// Step is one stage of a journey.
type Step struct {
	ID string `json:"id"`
	// At has peers' names and labels, best first. For a voted agent it has the names
	// of the 2k+1 peers that all run the step.
	At []string `json:"at"`
	// After has the IDs of the steps that must be done or skipped first.
	After    []string `json:"after,omitempty"`
	Optional bool     `json:"optional,omitempty"`
	// Timeout is zero if the file gave none.
	Timeout time.Duration `json:"timeout,omitempty"`
	Message string        `json:"message,omitempty"`
}

// DefaultTimeout is the time limit of a required step that states none.
const DefaultTimeout = time.Minute
