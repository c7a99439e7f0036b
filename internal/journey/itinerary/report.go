package itinerary

import "time"

// State is how far a journey or one of its steps has got.
type State string

// A journey is Running, Done or Failed. A step is Pending, Done, Skipped or Failed.
const (
	Running State = "running"
	Pending State = "pending"
	Done    State = "done"
	Skipped State = "skipped"
	Failed  State = "failed"
)

// Report is a journey's progress. Users know it as node.Journey, and homes store its JSON.
type Report struct {
	State State `json:"state"`
	// Reason says why it failed.
	Reason string `json:"reason,omitempty"`
	// Steps is in the itinerary's order.
	Steps []StepReport `json:"steps"`
	// Relaunches counts the times that its home has started it from a backup.
	Relaunches int `json:"relaunches,omitempty"`
	// Source and Launched, for a voted journey, say who signed its itinerary and when.
	// The signatures behind the steps lead back to that.
	Source   string    `json:"source,omitempty"`
	Launched time.Time `json:"launched,omitzero"`
}

// StepReport is the progress of one step.
type StepReport struct {
	ID    string `json:"id"`
	State State  `json:"state"`
	// At is the peer that ran it. For a voted step it is those that agreed, joined
	// by commas, and Dissent has those that signed something else.
	At      string   `json:"at"`
	Dissent []string `json:"dissent,omitempty"`
	// Result is the agent's reply to the step's message.
	Result string `json:"result"`
	// Reason says why it was skipped or failed, or why it is still pending.
	Reason string `json:"reason,omitempty"`
}
