package node

import (
	"context"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/fault"
	"github.com/fpnode/fpnode/internal/admin"
)

// Report is the outcome of a check.
type Report struct {
	// OK is set if every peer answered and nothing is wrong.
	OK bool `json:"ok"`
	// Agents counts those checked. Changing counts the ones among them whose tables
	// changed while they were read, and so could be judged only one peer at a time.
	Agents   int `json:"agents"`
	Changing int `json:"changing"`
	// Short counts the protected agents, among the others, that lack a guard or a witness, or
	// whose peer did not answer. They go on, and are made whole as peers allow.
	Short int `json:"short,omitempty"`
	// Violations ends after 1,000.
	Violations  []Violation `json:"violations"`
	Unreachable []string    `json:"unreachable"`
	// Renamed is no fault, and does not affect OK.
	Renamed []Renamed `json:"renamed,omitempty"`
}

// Violation is an invariant that an agent's tables break.
type Violation = admin.Violation

// CanCommit is the Invariant of a protected agent whose group has no majority. Unlike the
// others, it can be broken without any bug.
const CanCommit = admin.CanCommit

// Check runs the invariants of package spec on the tables that the peers have
// stored: those of one agent, or of all if the name is empty. It stops nothing.
func (n *Node) Check(ctx context.Context, name string) (Report, error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	if name != "" {
		var invalid error
		if name, invalid = agentrt.CheckName(name); invalid != nil {
			return Report{}, invalid
		}
	}
	found, err := n.admin.Check(ctx, name)
	if err != nil {
		return Report{}, err
	}
	r := Report{
		Agents: found.Agents, Changing: found.Changing, Short: found.Short,
		Violations: append([]Violation{}, found.Violations...), Unreachable: append([]string{}, found.Unreachable...),
	}
	r.Renamed = n.renamed()
	r.OK = len(r.Violations) == 0 && len(r.Unreachable) == 0
	if name != "" && r.OK && found.Agents+found.Ended == 0 {
		return Report{}, fault.New(fault.UnknownAgent, "no peer has heard of an agent named %q", name)
	}
	return r, nil
}
