package node

import (
	"context"
	"io"
	"time"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/agentfile"
	"github.com/fpnode/fpnode/internal/wire"
)

// Export returns a file with one moment of an agent, which goes on running. The context bounds
// only this call, and the reader must be closed. The file is whole only if reading it ends with io.EOF.
func (n *Node) Export(ctx context.Context, name string) (io.ReadCloser, error) {
	ctx, cancel := withDeadline(ctx)
	defer cancel()
	return n.admin.Capture(ctx, name, wire.Capture{Scope: wire.Whole})
}

// Exported says what the file of an agent holds.
type Exported struct {
	Name    string     `json:"name"`
	Kind    string     `json:"kind"`
	Protect Protection `json:"protect"`
	Taken   time.Time  `json:"taken"`
	Folders int        `json:"folders"`
	Keys    int        `json:"keys"`
	// Timers counts the delayed messages too.
	Timers int `json:"timers"`
	// Outbox counts the messages that an import makes dead letters of.
	Outbox int `json:"outbox"`
	// Travelling is set if it was in the middle of a journey, which an import ends as failed.
	Travelling bool `json:"travelling,omitempty"`
}

// CheckExport reads the whole file of an agent, and fails if that is damaged.
func CheckExport(file io.Reader) (Exported, error) {
	contents, err := agentfile.Check(file, nil)
	if err != nil {
		return Exported{}, err
	}
	return exportedOf(contents), nil
}

func exportedOf(c *agentfile.Contents) Exported {
	return Exported{
		Name: c.Name, Kind: c.Kind, Protect: c.Protect, Taken: c.Taken,
		Folders: c.Folders, Keys: c.Keys, Timers: c.Timers, Outbox: len(c.Outbox), Travelling: c.Travelling,
	}
}

// ExportFromBackup writes the file of an agent that is in a cluster's backup, and needs no peer.
// If the backup lacks a peer at which the agent may have taken later steps, doubt says so.
func ExportFromBackup(ctx context.Context, backup io.Reader, name string, file io.Writer) (doubt string, _ error) {
	name, err := agentrt.CheckName(name)
	if err != nil {
		return "", err
	}
	choice, err := agentfile.FromBackup(ctx, backup, name, file)
	if err != nil {
		return "", err
	}
	return choice.Doubt, nil
}
