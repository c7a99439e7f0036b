package agentfile

import (
	"crypto/sha256"

	"github.com/fpnode/fpnode/internal/limit"
)

// bound is for the records of one type: the name and the value of each, their number, and the sum
// of their values.
type bound struct {
	what                      string
	name, value, count, total int
}

const (
	headerBytes = 16 << 10
	// messageBytes has room for all that is stored beside a body.
	messageBytes = limit.MessageBytes + 16<<10
	// ownFolderBytes bounds the runtime's own folders, apart from the handler's.
	ownFolderBytes = 128 << 20
	// markBytes lets a full mailbox be told that it has diverged.
	markBytes = 128
	// serialMax leaves room to number an agent's later timers.
	serialMax = 1 << 62
)

// An agent's last run may take it past one of its limits, so these are twice those.
var bounds = map[byte]bound{
	headerRecord:   {"headers", 0, headerBytes, 1, headerBytes},
	moduleRecord:   {"modules", 0, limit.ModuleBytes, 1, limit.ModuleBytes},
	folderRecord:   {"folders", limit.FolderNameBytes, limit.BriefcaseBytes, (limit.BriefcaseBytes + ownFolderBytes) / limit.FolderOverhead, limit.BriefcaseBytes + ownFolderBytes},
	keyRecord:      {"idempotency keys", limit.KeyBytes, messageBytes, 2 * limit.Keys, 4 * limit.KeyReplyBytes},
	noticeRecord:   {"answers and refusals", 8, messageBytes, 4 * limit.OutboxBytes / limit.PartOverhead, 6 * limit.OutboxBytes},
	timerRecord:    {"timers", limit.NameBytes, messageBytes, 2 * limit.Timers, 2 * limit.TimerBytes},
	outboxRecord:   {"unsent messages", 0, messageBytes, 4 * limit.OutboxMessages, 4 * limit.OutboxBytes},
	checksumRecord: {"checksums", 0, sha256.Size, 1, sha256.Size},
}
