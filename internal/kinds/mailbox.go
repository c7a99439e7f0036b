package kinds

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/fpnode/fpnode/agentrt"
	"github.com/fpnode/fpnode/internal/limit"
)

// A mailbox keeps each message in a folder named by its sequence number, as the
// sender's name, a zero byte and the body. A traceparent follows the name, after a
// tab, which no name has. These folders bound that range.
const (
	lastFolder    = "last"
	removedFolder = "removed"
)

// Mail is one message in a mailbox.
type Mail struct {
	Seq         uint64
	From        string
	Body        []byte
	Traceparent string
}

func mailbox(step *agentrt.Step, msg agentrt.Message) error {
	seq := strconv.AppendInt(nil, nextNumber(step), 10)
	envelope := msg.From
	if msg.Traceparent != "" {
		envelope += "\t" + msg.Traceparent
	}
	step.Put(string(seq), slices.Concat([]byte(envelope), []byte{0}, msg.Body))
	step.Put(lastFolder, seq)
	step.Reply(seq)
	return nil
}

// ReadMail returns at most count messages that follow after, and whether more remain. They
// may have to be read from the store, so they end with a piece.
func ReadMail(briefcase *agentrt.Briefcase, after uint64, count int) (page []Mail, more bool) {
	last, gaps := uint64(number(briefcase.Get(lastFolder))), gaps(briefcase.Get(gapsFolder))
	seq := max(after, uint64(number(briefcase.Get(removedFolder))))
	for size := 0; seq < last && len(page) < count && size < limit.PieceBytes; {
		seq = gaps.following(seq)
		folder := briefcase.Get(strconv.FormatUint(seq, 10))
		envelope, body, _ := bytes.Cut(folder, []byte{0})
		from, traceparent, _ := strings.Cut(string(envelope), "\t")
		page = append(page, Mail{Seq: seq, From: from, Body: body, Traceparent: traceparent})
		size += len(folder) + limit.PartOverhead
	}
	return page, seq < last
}

// TrimMail is the step that removes a mailbox's messages up to through.
func TrimMail(through uint64) agentrt.Kind {
	return func(step *agentrt.Step, _ agentrt.Message) error {
		removed, gaps := uint64(number(step.Get(removedFolder))), gaps(step.Get(gapsFolder))
		for end := min(through, uint64(number(step.Get(lastFolder)))); gaps.following(removed) <= end; {
			removed = gaps.following(removed)
			step.Delete(strconv.FormatUint(removed, 10))
		}
		if ahead := gaps.after(removed); len(ahead) < len(gaps) {
			step.Put(gapsFolder, ahead)
		}
		step.Put(removedFolder, strconv.AppendUint(nil, removed, 10))
		return nil
	}
}
