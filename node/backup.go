package node

import (
	"context"
	"io"
	"time"

	"github.com/fpnode/fpnode/internal/backup"
	"github.com/fpnode/fpnode/internal/store"
	"github.com/fpnode/fpnode/internal/wait"
	"github.com/fpnode/fpnode/transport"
)

// BackupOptions says what a backup may lack.
type BackupOptions struct {
	// Partial leaves out the peers that are down, where the backup would otherwise fail.
	Partial bool
}

// BackupInfo describes an archive.
type BackupInfo struct {
	// Taken is the moment that it is of.
	Taken   time.Time `json:"taken"`
	Peers   []string  `json:"peers"`
	Modules int       `json:"modules"`
	Bytes   int64     `json:"bytes"`
	// Missing is empty unless the backup is partial.
	Missing []MissingPeer `json:"missing,omitempty"`
}

// MissingPeer is a member that is not in a backup.
type MissingPeer = backup.Missing

func backupInfo(m *backup.Manifest, bytes int64) BackupInfo {
	return BackupInfo{Taken: m.Taken, Peers: m.Names(), Modules: len(m.Modules()), Bytes: bytes, Missing: m.Missing}
}

// Backup writes an archive of the whole cluster as it is at one moment, while it runs on.
// The archive has the peers' keys and the cluster's secret, and no memory agents. If a peer
// is down, Backup fails with fault.Unavailable before it writes anything, unless it may be
// partial. It takes as long as out does, and only the context bounds that. What it has
// written before an error is no backup, and Restore refuses it.
func (n *Node) Backup(ctx context.Context, out io.Writer, options BackupOptions) (BackupInfo, error) {
	running, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.closing, cancel)()
	counted := &countingWriter{Writer: out}
	manifest, err := n.admin.Backup(running, counted, options.Partial)
	switch {
	case err != nil && n.closing.Err() != nil:
		return BackupInfo{}, n.refusal()
	case err != nil:
		return BackupInfo{}, wait.Explain(ctx, err)
	}
	return backupInfo(&manifest, counted.bytes), nil
}

type countingWriter struct {
	io.Writer
	bytes int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.bytes += int64(n)
	return n, err
}

// VerifyBackup reads an archive to its end. It fails with fault.Invalid if that is damaged
// or cut short.
func VerifyBackup(ctx context.Context, in io.Reader) (BackupInfo, error) {
	archive, err := backup.Verify(ctx, in)
	return backupInfo(&archive.Manifest, archive.Bytes), err
}

func storedRoster(s store.Reader) ([]transport.Member, error) {
	p, err := loadProfile(s)
	return p.Members, err
}
